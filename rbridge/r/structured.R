# The linear mixed model with occasions, time, batches, clusters, or unstructured or random raters.

# The fixed effects: the study's own, without raters if those are random, then curves in time.
structured_design <- function(study, part) {
  k <- if (part$pooled) 1 else study$k
  kept <- c(seq_len(k), study$k + seq_along(study$scale))
  degree <- if (is.null(part$time)) 0 else part$degree
  extend <- function(x, time) {
    powers <- time_powers(part, rep_len(time, nrow(x)), degree)
    do.call(cbind, c(list(x[, kept, drop = FALSE]), lapply(seq_len(k), function(j) x[, j] * powers)))
  }
  # Coefficients as agreeglmm reports them are `to_user` times those of the search.
  to_user <- diag(length(kept) + k * degree)
  to_user[seq_along(kept), seq_along(kept)] <- t(user_coefficients(study, diag(ncol(study$x))))[kept, kept]
  for (j in seq_len(k * (degree > 0))) {
    own <- length(kept) + (j - 1) * degree + seq_len(degree)
    to_user[c(j, own), own] <- to_raw_powers(part, degree)
  }
  times <- if (degree) part$times else 0
  as_read_by <- function(j, place) extend(study$as_read_by(min(j, k), part$compared[[place]]), times[place])
  contrast <- function(a, b, place) distinct_rows(as_read_by(b, place) - as_read_by(a, place))
  x <- extend(study$x, if (degree) part$time else 0)
  list(x = x, to_user = to_user, times = times, as_read_by = as_read_by, contrast = contrast)
}

# The study's own pairs of readings for one comparison. Each subject weighs the same.
own_pairs <- function(study, part, every, level, a, b) {
  i <- every[1, ]
  j <- every[2, ]
  same_rater <- study$rater[i] == study$rater[j]
  same_occasion <- if (is.null(part$occasion)) TRUE else part$occasion[i] == part$occasion[j]
  kind <- same_rater == (level != "total")
  timed <- kind & same_occasion == (level != "retest")
  named <- timed & (part$pooled | (study$rater[i] == a & study$rater[j] == b))
  if (level == "intra" && !any(named)) return(list(i = 1, j = 1, weight = 1))
  chosen <- Find(any, list(named, timed, kind, kind | TRUE))
  weight <- 1 / tabulate(study$subject[i[chosen]])[study$subject[i[chosen]]]
  list(i = i[chosen], j = j[chosen], weight = weight / sum(weight))
}

# The variance of the mean of m steps of a unit autoregression.
serial_mean <- function(phi, m) {
  inflation <- function(m) sum(phi^abs(outer(seq_len(m), seq_len(m), "-"))) / m
  ((1 - m %% 1) * inflation(floor(m)) + m %% 1 * inflation(floor(m) + 1)) / m
}

structured_levels <- function(study, part) {
  k <- if (part$pooled) min(study$k, 2) else study$k
  own <- function(raters) rbind(raters, raters)[, !part$pooled | raters == 1, drop = FALSE]
  sizes <- if (is.null(part$occasion)) study$sizes else unclass(table(part$occasion, study$rater))
  # Without repeats on one occasion, a rater's replicates are its occasions.
  spanning <- !is.null(part$occasion) && is.null(part$time) && max(sizes) == 1
  if (spanning) sizes <- study$sizes
  harmonic <- function(m) 1 / mean(1 / m[m > 0])
  alike <- !any(lengths(lapply(part$effects, `[[`, "raters")))
  several <- if (!spanning) part$known else study$replicated | (alike & any(study$replicated))
  across <- if (k > 1) combn(k, 2)
  pairs <- list(
    intra = if (any(part$known) || part$roy) own(which(several)),
    retest = if (!is.null(part$occasion) && is.null(part$time)) own(seq_len(k)),
    inter = if (any(several) && !any(lengths(lapply(part$effects, `[[`, "labels")))) across, total = across
  )
  m <- if (part$pooled) rep(harmonic(sizes), k) else apply(sizes, 2, harmonic)
  subjects <- Filter(function(i) length(i) > 1, split(seq_along(study$y), study$subject))
  every <- do.call(cbind, lapply(subjects, combn, 2))
  list(pairs = Filter(length, pairs), m = m, spanning = spanning, every = every)
}

# A row for each kind of pair: the two variances, their covariance, and its weight.
pair_moments <- function(study, part, effects, par, plan, level, a, b, time) {
  if (level == "intra" && part$roy) level <- "retest"
  pairs <- if (level == "inter") list(weight = 1) else own_pairs(study, part, plan$every, level, a, b)
  phi <- par[length(par)]
  m <- if (plan$spanning) rep(1 / mean(1 / plan$m[c(a, b)]), 2) else plan$m[c(a, b)]
  differ <- c("reading", switch(level, intra = NULL, retest = "occasion", "rater"))
  moments <- Reduce(`+`, Map(function(effect, g) {
    z <- effect$loading(c(a, b), c(time, time))
    v <- z %*% g %*% t(z)
    shared <- !any(differ %in% effect$by)
    if (length(effect$labels)) shared <- effect$group[pairs$i] == effect$group[pairs$j]
    if (effect$serial && level == "retest") shared <- phi^abs(part$position[pairs$i] - part$position[pairs$j])
    if (level == "inter") {
      if (effect$serial && plan$spanning) v <- v * serial_mean(phi, m[1])
      if (any(c("reading", if (plan$spanning) "occasion") %in% effect$by)) v <- v / sqrt(outer(m, m))
    }
    cbind(v[1, 1], v[2, 2], v[1, 2] * rep_len(shared, length(pairs$weight)))
  }, effects, to_covariances(effects, par)))
  text <- do.call(paste, as.data.frame(moments))
  cbind(moments[!duplicated(text), , drop = FALSE], rowsum(pairs$weight, text, reorder = FALSE))
}

structured_measures <- function(study, part, design, effects, plan, beta, par) {
  found <- list()
  for (level in names(plan$pairs)) for (place in seq_along(design$times)) {
    tag <- if (is.null(part$time)) "" else paste0(" ", place)
    mixtures <- apply(plan$pairs[[level]], 2, simplify = FALSE, function(pair) {
      kinds <- pair_moments(study, part, effects, par, plan, level, pair[1], pair[2], design$times[place])
      rows <- design$contrast(pair[1], pair[2], place)
      both <- expand.grid(kind = seq_len(nrow(kinds)), row = seq_along(rows$weight))
      kinds <- unname(kinds[both$kind, , drop = FALSE])
      data.frame(
        a = pair[[1]], b = pair[[2]], bias = drop(rows$x %*% beta)[both$row],
        first = kinds[, 1], second = kinds[, 2], shared = kinds[, 3],
        sd = sqrt(kinds[, 1] + kinds[, 2] - 2 * kinds[, 3]), weight = kinds[, 4] * rows$weight[both$row]
      )
    })
    found <- c(found, with(do.call(rbind, mixtures), {
      weight <- weight / sum(weight)
      xi <- sum(weight * (bias^2 + first + second))
      measures <- cbind(
        moment_measures(xi, sum(weight * shared), sum(weight * sqrt(first * second))),
        normal_tails(t(bias), t(sd), weight, part)
      )
      list(keyed(level, measures[1, ], tag))
    }))
    for (own in if (part$limits) mixtures) {
      limits <- if (own$a[1] != own$b[1]) normal_limits(own$bias, own$sd, own$weight) else {
        c(repeatability = normal_tails(t(own$bias), t(own$sd), own$weight, list(coverage = 0.95))[[1]])
      }
      raters <- if (!part$pooled) pair_tag(study, own$a[1], own$b[1])
      found <- c(found, list(keyed(level, limits, paste0(raters, tag))))
    }
  }
  unlist(found)
}

named <- function(stem, values) setNames(values, paste0(stem, seq_along(values)))

# The effects' part of the search: agreeglmm's estimates, the bounds, and the way back to its terms.
effects_search <- function(part, effects) {
  serial <- !is.null(part$position)
  given <- unname(part$ours[grep("^variance", part$keys)])
  ours <- c(to_factors(effects, lapply(effects, function(effect) {
    g <- replace(0 * effect$free, effect$free, given[effect$places])
    back <- solve(effect$to_raw, tol = 0)
    back %*% (g + t(g) - diag(diag(g), nrow(g))) %*% t(back)
  })), if (serial) given[length(given)])
  least_phi <- if (any(part$position %% 1 != 0)) 1e-8 else -0.9999
  list(
    ours = ours, lower = c(rep(-Inf, length(ours) - serial), if (serial) least_phi),
    upper = c(rep(Inf, length(ours) - serial), if (serial) 0.9999),
    report = function(par) {
      raw <- Map(function(e, g) (e$to_raw %*% g %*% t(e$to_raw))[e$free], effects, to_covariances(effects, par))
      named("variance", c(unlist(raw), if (serial) par[length(par)]))
    },
    # The size of each reported value, where a reading's variance is `noise`.
    units = function(noise) {
      c(noise * unlist(lapply(effects, function(e) tcrossprod(rowSums(abs(e$to_raw)))[e$free])), if (serial) 1)
    }
  )
}

check_structured <- function(study, part) {
  design <- structured_design(study, part)
  effects <- make_effects(study, part)
  log_jacobian <- -sum(log(diag(design$to_user)))
  likelihood <- effects_likelihood(study, part, effects, design$x, log_jacobian)
  loglik <- finite_or_low(function(par) tryCatch(likelihood(par)$loglik, error = function(e) NA))
  our_beta <- backsolve(design$to_user, part$ours[grep("^beta", part$keys)])
  search <- effects_search(part, effects)

  noise <- mean(lm.fit(design$x, study$y)$residuals^2)
  if (part$lme4) {
    start <- effects_by_lme4(study, part, effects, design$x)
    if (abs(loglik(start$par) - start$loglik + part$reml * log_jacobian) > 1e-4 + 1e-8 * abs(start$loglik)) {
      stop("lme4 and the plain R likelihood disagree with each other.")
    }
  } else {
    even <- lapply(effects, function(effect) diag(noise / length(effects), ncol(effect$z)))
    start <- climb(loglik, c(to_factors(effects, even), if (!is.null(part$position)) 0.3), search$lower, search$upper)
  }
  found <- settle(loglik, start$par, search$ours, if (part$lme4) "lme4", search$lower, search$upper)
  found$loglik_at <- likelihood(search$ours, our_beta)$loglik

  report <- function(par) c(named("beta", drop(design$to_user %*% likelihood(par)$beta)), search$report(par))
  least <- 1e-6 * c(sqrt(noise) * rowSums(abs(design$to_user)), search$units(noise))
  plan <- structured_levels(study, part)
  measures <- function(beta, par) structured_measures(study, part, design, effects, plan, beta, par)
  list(
    rows = rbind(
      loglik_rows(found), parameter_rows(found, report, least),
      measure_rows(measures(likelihood(found$par)$beta, found$par), measures(our_beta, search$ours))
    ),
    notes = found$notes
  )
}
