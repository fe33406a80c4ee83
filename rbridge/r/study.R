# The study as R sees it. Readings arrive sorted by subject and then rater, both as numbers.

make_study <- function(data) {
  size <- length(data$y)
  study <- list(
    y = data$y, subject = data$subject, rater = data$rater, n = max(data$subject),
    k = max(data$rater), sizes = unclass(table(data$subject, data$rater)), proportions = FALSE,
    offset = rep(0, size), trials = rep(1, size), logged = isTRUE(data$logged),
    side = data$side
  )
  for (name in intersect(c("offset", "trials", "proportions"), names(data))) {
    study[[name]] <- data[[name]]
  }
  study$compared_offset <- if (is.null(data$compared_offset)) study$offset else data$compared_offset
  study$compared_trials <- if (is.null(data$compared_trials)) study$trials else data$compared_trials
  study$replicated <- apply(study$sizes, 2, max) > 1
  study$harmonic <- apply(study$sizes, 2, function(m) 1 / mean(1 / m[m > 0]))

  # Covariates are centred and scaled for the optimisers' sake, and coefficients turned back.
  raw <- covariate_matrix(data$covariates, size)
  keep <- seq_len(ncol(raw))
  if (ncol(raw)) {
    pivoted <- qr(scale(raw))
    keep <- sort(pivoted$pivot[seq_len(pivoted$rank)])
  }
  study$centre <- colMeans(raw)[keep]
  study$scale <- vapply(keep, function(j) sd(raw[, j]), 0)
  design <- function(raw, rater) {
    scaled <- t((t(raw[, keep, drop = FALSE]) - study$centre) / study$scale)
    unname(cbind(1, diag(study$k)[rater, -1, drop = FALSE], scaled))
  }
  study$x <- design(raw, study$rater)
  # The design matrix if rater j had made every reading.
  study$as_read_by <- function(j, by_rater = data$by_rater) {
    own <- if (length(by_rater)) covariate_matrix(by_rater[[j]], size) else raw
    design(own, rep(j, size))
  }
  study
}

covariate_matrix <- function(covariates, size) {
  columns <- lapply(covariates, function(column) {
    if (is.null(column$levels)) return(column$values)
    1 * outer(column$values, seq_len(column$levels)[-1], "==")
  })
  do.call(cbind, c(list(matrix(0, size, 0)), columns))
}

# Rows of `beta` as coefficients of the covariates as they were measured, and back.
user_coefficients <- function(study, beta) {
  beta <- matrix(beta, ncol = ncol(study$x))
  own <- study$k + seq_along(study$scale)
  beta[, own] <- t(t(beta[, own, drop = FALSE]) / study$scale)
  beta[, 1] <- beta[, 1] - beta[, own, drop = FALSE] %*% study$centre
  colnames(beta) <- paste0("beta", seq_len(ncol(beta)))
  beta
}

scaled_coefficients <- function(study, ours) {
  beta <- unname(ours[paste0("beta", seq_len(ncol(study$x)))])
  own <- study$k + seq_along(study$scale)
  beta[1] <- beta[1] + sum(beta[own] * study$centre)
  beta[own] <- beta[own] * study$scale
  beta
}

# How far a coefficient may move when the linear predictor moves by `size`.
coefficient_units <- function(study, size) {
  size * c(1 + sum(abs(study$centre) / study$scale), rep(1, study$k - 1), 1 / study$scale)
}

model_frame <- function(study) {
  frame <- data.frame(y = study$y, subject = factor(study$subject), rater = factor(study$rater))
  frame$x <- study$x
  frame
}

# The one formula for lme4, glmmTMB and clmm, with its data. An effect has a `group` for each
# reading and columns `z`, whose coefficients are correlated if it is `full`. The first column of
# `x` is the intercept. `covariances` turns a fit's VarCorr into a matrix for each effect.
mixed_formula <- function(study, x, effects, response = quote(y)) {
  frame <- data.frame(y = study$y, shift = study$offset, trials = study$trials)
  frame$x <- x[, -1, drop = FALSE]
  terms <- c("1", if (ncol(x) > 1) "x", "offset(shift)")
  for (t in seq_along(effects)) {
    z <- effects[[t]]$z
    for (block in if (effects[[t]]$full) list(seq_len(ncol(z))) else seq_len(ncol(z))) {
      name <- paste(t, block[1], sep = "_")
      intercept <- all(z[, block[1]] == 1)
      slopes <- if (intercept) block[-1] else block
      frame[[paste0("g", name)]] <- factor(effects[[t]]$group)
      if (length(slopes)) frame[[paste0("z", name)]] <- z[, slopes, drop = FALSE]
      columns <- paste(c(1 * intercept, if (length(slopes)) paste0("z", name)), collapse = " + ")
      terms <- c(terms, sprintf("(%s | g%s)", columns, name))
    }
  }
  covariances <- function(v) {
    lapply(seq_along(effects), function(t) {
      d <- ncol(effects[[t]]$z)
      if (effects[[t]]$full) return(matrix(v[[sprintf("g%d_1", t)]], d))
      diag(vapply(v[sprintf("g%d_%d", t, seq_len(d))], `[`, 0, 1), d)
    })
  }
  list(formula = reformulate(terms, response), frame = frame, covariances = covariances)
}

# The distinct rows of a matrix, with the share of all rows that each stands for.
distinct_rows <- function(x) {
  text <- do.call(paste, as.data.frame(x))
  first <- !duplicated(text)
  list(x = x[first, , drop = FALSE], weight = tabulate(match(text, text[first])) / nrow(x))
}

# The levels that a design supports: pairs of raters in columns, and the readings in each mean.
# `known` marks the raters whose replicate error is estimated.
mixed_levels <- function(study, known) {
  across <- if (study$k > 1) combn(study$k, 2)
  single <- rep(1, study$k)
  levels <- list(
    intra = list(pairs = rbind(which(known), which(known)), m = single),
    inter = list(pairs = if (any(known)) across, m = study$harmonic),
    total = list(pairs = across, m = single)
  )
  Filter(function(level) length(level$pairs) > 0, levels)
}

# How the keys of limits name a pair of raters, or one rater with itself.
pair_tag <- function(study, a, b) {
  if (a == b) sprintf(" [%d]", a) else if (study$k > 2) sprintf(" [%d,%d]", a, b) else ""
}
