# Cohen's kappa of each pair of raters, by vcd.

# Yang and Zhou's standard error: each subject's influence on kappa, summed within its cluster.
clustered_se <- function(first, second, w, cluster) {
  shares <- function(ratings) tabulate(ratings, nrow(w)) / length(ratings)
  agree <- w[cbind(first, second)]
  chance <- drop(w %*% shares(second))[first] + drop(w %*% shares(first))[second]
  expected <- mean(chance) / 2
  influence <- (agree - chance * (1 - mean(agree)) / (1 - expected)) / (1 - expected)
  totals <- rowsum(influence - mean(influence), cluster)
  sqrt(sum(totals^2) * length(totals) / (length(totals) - 1)) / length(first)
}

check_kappa <- function(study, part) {
  q <- round(sqrt(length(part$weights)))
  wide <- matrix(NA, study$n, study$k)
  wide[cbind(study$subject, study$rater)] <- study$y - part$first + 1
  values <- vapply(strsplit(part$keys, " "), function(key) {
    if (key[1] == "se" && !is.null(part$cluster)) {
      own <- na.omit(cbind(wide[, as.integer(key[2:3])], part$cluster))
      return(clustered_se(own[, 1], own[, 2], matrix(part$weights, q), own[, 3]))
    }
    ratings <- lapply(as.integer(key[2:3]), function(j) factor(wide[, j], seq_len(q)))
    found <- vcd::Kappa(table(ratings), weights = matrix(part$weights, q))$Weighted
    if (key[1] == "kappa") found[["value"]] else max(found[["ASE"]], 0, na.rm = TRUE)
  }, 0)
  list(rows = rows(setNames(values, part$keys), 1e-7))
}
