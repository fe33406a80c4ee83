# Pairs: epiR for Lin's CCC, and base R for the rest. Nothing is optimised, so all is tight.

# Parameters and measures from two means and their covariance matrix.
paired_values <- function(mean, s, part) {
  # The Deming line is the principal axis once both errors have the same variance.
  stretch <- sqrt(part$variance_ratio)
  axes <- eigen(s * tcrossprod(c(1, stretch)), symmetric = TRUE)
  slope <- axes$vectors[2, 1] / axes$vectors[1, 1] / stretch
  error <- axes$values[2]
  c(
    "mean[1]" = mean[1], "mean[2]" = mean[2], intercept = mean[2] - slope * mean[1],
    "var[1]" = s[1, 1], "var[2]" = s[2, 2], covariance = s[1, 2], slope = slope,
    var_subject = s[1, 1] - error, "var_residual[1]" = error,
    "var_residual[2]" = error / part$variance_ratio
  )
}

our_moments <- function(part) {
  ours <- unname(part$ours[c("mean[1]", "mean[2]", "var[1]", "covariance", "covariance", "var[2]")])
  list(mean = ours[1:2], s = matrix(ours[3:6], 2))
}

# The mean squares between and within clusters, and the size that turns them into variances.
one_way <- function(values, cluster) {
  sizes <- table(cluster)
  means <- ave(values, cluster)
  list(
    between = sum((means - mean(values))^2) / (length(sizes) - 1),
    within = sum((values - means)^2) / (length(values) - length(sizes)),
    size = (length(values) - sum(sizes^2) / length(values)) / (length(sizes) - 1)
  )
}

# What depends on the clusters. `sd` is Bland and Altman's, for several pairs of one person.
in_clusters <- function(x, y, cluster) {
  d <- y - x
  between <- function(v) mean((v - mean(v))^2) - one_way(v, cluster)$within
  se <- function(influence) {
    totals <- rowsum(influence - mean(influence), cluster)
    sqrt(sum(totals^2) * length(totals) / (length(totals) - 1)) / length(d)
  }
  # CCC is 2 c / (2 c + MSD), with c the mean of these products.
  products <- (x - mean(x)) * (y - mean(y))
  slopes <- 2 * c(mean(d^2), -mean(products)) / (2 * mean(products) + mean(d^2))^2
  squares <- one_way(d, cluster)
  list(
    sd = sqrt(squares$within + (squares$between - squares$within) / squares$size),
    variances = pmax(c(
      var_cluster = between((x + y) / 2) - between(d) / 4, var_cluster_interaction = between(d) / 2
    ), 0),
    se = c("total msd se" = se(d^2), "total ccc se" = se(cbind(products, d^2) %*% slopes))
  )
}

check_paired <- function(study, part) {
  x <- study$y[study$rater == 1]
  y <- study$y[study$rater == 2]
  n <- length(x)
  lin <- epiR::epi.ccc(x, y, ci = "z-transform", conf.level = 0.95)
  s <- cov(cbind(x, y)) * (n - 1) / n
  d <- y - x
  loglik <- function(mean, s) {
    -sum(mahalanobis(cbind(x, y), mean, s) + log(det(s)) + 2 * log(2 * pi)) / 2
  }
  found <- list(loglik = loglik(c(mean(x), mean(y)), s), loglik_at = do.call(loglik, our_moments(part)))

  z <- qnorm(0.975)
  values <- paired_values(c(mean(x), mean(y)), s, part)
  own <- if (is.null(part$cluster)) list(sd = sd(d)) else in_clusters(x, y, part$cluster)
  in_units <- c(
    values[1:3], "total bias" = mean(d), "total limit_lower" = mean(d) - z * own$sd,
    "total limit_upper" = mean(d) + z * own$sd
  )
  tails <- normal_tails(matrix(mean(d)), matrix(sqrt(mean((d - mean(d))^2))), 1, part)
  relative <- c(values[-(1:3)], own$variances, "total msd" = mean(d^2), at_level("total", tails)[1, ])
  unitless <- c(
    "total ccc" = lin$rho.c$est, "total accuracy" = lin$C.b, "total precision" = cor(x, y)
  )
  bounds <- c("total ccc lower" = lin$rho.c$lower, "total ccc upper" = lin$rho.c$upper)
  list(rows = rbind(
    loglik_rows(found, 1e-6), rows(in_units, 1e-8 * (abs(in_units) + sd(d))),
    rows(relative, 1e-7 * abs(relative) + 1e-14 * s[1, 1] * grepl("var", names(relative))),
    rows(unitless, 1e-9), rows(bounds, 1e-6), if (length(own$se)) rows(own$se, 1e-4 * own$se)
  ))
}
