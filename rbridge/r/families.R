# The families of the generalized model, and their measures.

inverse_link <- function(link) {
  switch(link,
    log = exp, logit = plogis, probit = pnorm, cloglog = function(eta) -expm1(-exp(eta)),
    sqrt = function(eta) eta^2, identity = identity, inverse = function(eta) 1 / eta
  )
}

# The mean of a reading. Under the inverse link the far tail near zero must be cut off for
# moments to exist; agreeglmm's rule, a tenth of the fixed part, is used here too.
conditional_mean <- function(link, fixed, random) {
  eta <- fixed + random
  inverse_link(link)(if (link == "inverse") pmax(eta, abs(fixed) / 10) else eta)
}

# The variance of one reading or trial.
error_variance <- function(family, mu, dispersion) {
  switch(family,
    gamma = dispersion * mu^2, poisson = mu, negative_binomial = mu + dispersion * mu^2,
    binomial = mu * (1 - mu), beta = mu * (1 - mu) * dispersion / (1 + dispersion), gaussian = dispersion + 0 * mu
  )
}

# Random totals of `size` readings or trials.
draw_totals <- function(family, mu, size, dispersion) {
  n <- length(mu)
  if (family == "negative_binomial" && dispersion < 1e-12) family <- "poisson"
  switch(family,
    gamma = rgamma(n, size / dispersion) * mu * dispersion, poisson = rpois(n, size * mu),
    negative_binomial = rnbinom(n, size / dispersion, mu = size * mu),
    binomial = rbinom(n, size, mu), gaussian = rnorm(n, size * mu, sqrt(size * dispersion)),
    beta = Reduce(`+`, lapply(seq_len(max(size)), function(i) (i <= size) * rbeta(n, mu / dispersion, (1 - mu) / dispersion)))
  )
}

normal_grid <- function(sd, link) {
  if (sd == 0) return(list(x = 0, weight = 1))
  step <- if (link == "inverse") 0.1 else min(0.5, 0.3 / sd)
  if (link %in% c("identity", "sqrt")) step <- 0.5
  z <- seq(-8, 8 + if (link == "log") 2 * sd else 0, by = step)
  list(x = sd * z, weight = dnorm(z) / sum(dnorm(z)))
}

# The distinct rows of fixed predictors, a column for each rater, with their trials and weights.
predictor_rows <- function(study, beta, as_read_by = study$as_read_by) {
  fixed <- sapply(seq_len(study$k), function(j) as_read_by(j) %*% beta + study$compared_offset)
  found <- distinct_rows(cbind(study$compared_trials, fixed))
  list(fixed = found$x[, -1, drop = FALSE], trials = found$x[, 1], weight = found$weight)
}

# For one trial at each row: each rater's moments, and the covariance of two. By a grid of effects.
grid_moments <- function(study, part, model, at) {
  outer_grid <- normal_grid(model$sd_subject, part$link)
  inner_grid <- normal_grid(model$sd_interaction, part$link)
  over <- function(values) drop(values %*% outer_grid$weight)
  kept <- 1 - model$zeros
  raters <- lapply(seq_len(study$k), function(j) {
    given_subject <- square <- noise <- 0
    for (i in seq_along(inner_grid$x)) {
      random <- matrix(outer_grid$x + inner_grid$x[i], length(at$weight), length(outer_grid$x), TRUE)
      mu <- conditional_mean(part$link, at$fixed[, j], random)
      variance <- kept * (error_variance(part$family, mu, model$dispersion) + model$zeros * mu^2)
      given_subject <- given_subject + inner_grid$weight[i] * kept * mu
      square <- square + inner_grid$weight[i] * (kept * mu)^2
      noise <- noise + inner_grid$weight[i] * variance
    }
    mean <- over(given_subject)
    list(mean = mean, deviation = given_subject - mean, true = over(square) - mean^2, noise = over(noise))
  })
  list(raters = raters, shared = function(a, b) over(raters[[a]]$deviation * raters[[b]]$deviation))
}

# MSD, CCC, precision and accuracy.
generalized_moments <- function(study, part, model) {
  at <- predictor_rows(study, model$beta)
  found <- (if (part$wide || part$family == "ordinal") graded_moments else grid_moments)(study, part, model, at)
  unit <- if (study$proportions) 1 else at$trials
  raters <- lapply(found$raters, function(one) {
    list(mean = unit * one$mean, true = unit^2 * one$true, noise = unit^2 / at$trials * one$noise)
  })
  levels <- mixed_levels(study, rep(any(study$replicated), study$k))
  do.call(cbind, lapply(names(levels), function(name) {
    m <- levels[[name]]$m
    terms <- rowMeans(apply(levels[[name]]$pairs, 2, function(pair) {
      a <- raters[[pair[1]]]
      b <- raters[[pair[2]]]
      first <- a$true + a$noise / m[pair[1]]
      second <- b$true + b$noise / m[pair[2]]
      shared <- if (name == "intra") a$true else unit^2 * found$shared(pair[1], pair[2])
      at$weight %*% cbind((a$mean - b$mean)^2 + first + second, shared, sqrt(first * second))
    }))
    bias <- if (part$limits && name != "intra") apply(levels[[name]]$pairs, 2, function(pair) {
      gap <- sum(at$weight * (raters[[pair[2]]]$mean - raters[[pair[1]]]$mean))
      keyed(name, c(bias = gap), pair_tag(study, pair[1], pair[2]))
    }, simplify = FALSE)
    t(c(at_level(name, moment_measures(terms[1], terms[2], terms[3]))[1, ], unlist(bias)))
  }))[1, ]
}

# How far a simulated probability may be from agreeglmm's: 4.5 standard errors of the simulation,
# and for agreeglmm's quasi-random rule `rule` SDs of one draw and two of its points. That is by
# default the standard error of 360,000 draws.
reach <- function(p, draws, rule) sqrt(p * (1 - p)) * (4.5 / sqrt(draws) + rule) + 2 / 65536

quantile_row <- function(key, values, p, rule) {
  near <- pmin(pmax(p + c(0, -1, 1) * reach(p, length(values), rule), 0), 1)
  found <- quantile(values, near, names = FALSE, type = 1)
  rows(setNames(found[1], key), max(abs(found - found[1])) + 1e-9 * abs(found[1]))
}

# A fractional m is a mixture of the nearest whole numbers that has the same mean of 1 / m.
draw_sizes <- function(m) {
  fewer <- floor(m + 1e-9)
  more <- (1 / fewer - 1 / m) / (1 / fewer - 1 / (fewer + 1))
  fewer + if (any(more > 1e-9)) runif(length(m)) < more else 0
}

# Random means of m readings that have one predictor.
draw_means <- function(study, part, model, fixed, random, m, trials) {
  if (part$family == "ordinal") return(draw_grades(part, fixed + random, m, model$cuts) / m)
  mu <- pmax(conditional_mean(part$link, fixed, random), 0)
  size <- m * trials
  counted <- if (model$zeros > 0) rbinom(length(mu), size, 1 - model$zeros) else size
  total <- (counted > 0) * draw_totals(part$family, mu, pmax(counted, 1), model$dispersion)
  total / if (study$proportions) size else m
}

# TDI, CP and limits of agreement from simulated differences, of which `pair` numbers the `pairs`.
tail_rows <- function(study, part, level, gaps, pair, pairs, tag = "", rule = 1 / 600) {
  found <- quantile_row(paste0(level, " tdi", tag), abs(gaps), part$coverage, rule)
  if (!is.null(part$margin)) {
    cp <- mean(abs(gaps) <= part$margin * (1 + 1e-9))
    found <- rbind(found, rows(keyed(level, c(cp = cp), tag), reach(cp, length(gaps), rule)))
  }
  for (i in seq_len(ncol(pairs) * part$limits)) {
    raters <- if (!isTRUE(part$pooled)) pair_tag(study, pairs[1, i], pairs[2, i])
    within <- pairs[1, i] == pairs[2, i]
    some <- if (within) abs(gaps[pair == i]) else gaps[pair == i]
    shares <- if (within) c(repeatability = 0.95) else c(limit_lower = 0.025, limit_upper = 0.975)
    for (what in names(shares)) {
      found <- rbind(found, quantile_row(paste0(level, " ", what, raters, tag), some, shares[[what]], rule))
    }
  }
  found
}

generalized_tails <- function(study, part, model) {
  draws <- part$draws
  at <- predictor_rows(study, model$beta)
  levels <- mixed_levels(study, rep(any(study$replicated), study$k))
  do.call(rbind, lapply(names(levels), function(name) {
    level <- levels[[name]]
    row <- sample.int(length(at$weight), draws, TRUE, at$weight)
    pair <- rep_len(seq_len(ncol(level$pairs)), draws)
    # Two readings by one rater share its interaction; otherwise each has its own.
    own <- if (name == "intra") 0 else model$sd_interaction
    shared <- rnorm(draws, 0, sqrt(model$sd_subject^2 + model$sd_interaction^2 - own^2))
    reading <- function(rater) {
      m <- draw_sizes(level$m[rater])
      random <- shared + rnorm(draws, 0, own)
      draw_means(study, part, model, at$fixed[cbind(row, rater)], random, m, at$trials[row])
    }
    gaps <- reading(level$pairs[2, pair]) - reading(level$pairs[1, pair])
    tail_rows(study, part, name, gaps, pair, level$pairs)
  }))
}
