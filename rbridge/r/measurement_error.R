# The heteroscedastic measurement-error model in plain R:
# Y1 = b + b1 + e1 and Y2 = f(b) + b2 + e2, where an error's SD is sigma g(b).

CALIBRATIONS <- list(
  shift = function(b, beta0) beta0 + b,
  linear = function(b, beta0, beta1) beta0 + beta1 * b,
  quadratic = function(b, beta0, beta1, beta2) beta0 + beta1 * b + beta2 * b^2,
  exponential = function(b, beta0, beta1) beta0 * exp(-beta1 * b)
)

VARIANCE_FUNCTIONS <- list(
  constant = function(b) 1,
  power = function(b, delta) abs(b)^delta,
  constant_plus_power = function(b, delta0, delta1) delta0 + abs(b)^delta1,
  exponential = function(b, delta) exp(delta * b)
)

# From the named parameters that agreeglmm reports to the model's curves.
error_model <- function(values, part) {
  curve <- function(table, choice, tag) {
    f <- if (is.function(choice$own)) choice$own else table[[choice$name]]
    names <- names(formals(f))[-1]
    own <- setNames(as.list(values[sprintf("%s%s", names, tag)]), names)
    if (anyNA(names(values[sprintf("%s%s", names, tag)]))) {
      stop("The parameters of your R function must have the names that they have in Python.")
    }
    function(b) do.call(f, c(list(b), own)) + 0 * b
  }
  f <- curve(CALIBRATIONS, part$calibration, "")
  slope <- function(b) {
    h <- 1e-3 * pmin(sqrt(values[["var_subject"]]), if (is.function(part$calibration$own)) abs(b) else Inf)
    (8 * (f(b + h) - f(b - h)) - f(b + 2 * h) + f(b - 2 * h)) / (12 * h)
  }
  errors <- lapply(1:2, function(j) {
    g <- curve(VARIANCE_FUNCTIONS, part$variances[[j]], sprintf("[%d]", j))
    function(b) values[[sprintf("var_residual[%d]", j)]] * g(b)^2
  })
  list(
    mean = values[["mean"]], subject = values[["var_subject"]], f = f, slope = slope, errors = errors,
    interaction = function(j, b) {
      values[["var_interaction"]] * if (j == 2 && part$scaled) slope(b)^2 else 1 + 0 * b
    }
  )
}

# Each subject's numbers of readings, means and sums of squares, a column for each method.
error_cells <- function(study, untied) {
  by_cell <- function(f) tapply(study$y, list(study$subject, study$rater), f, default = 0)
  cells <- list(m = study$sizes, means = by_cell(mean), squares = by_cell(function(y) sum((y - mean(y))^2)))
  if (untied) for (j in 1:2) { # tied replicates get the variance of rounding to the finest step seen
    m <- cells$m[, j]
    differ <- sqrt(cells$squares[, j]) > 1e-13 * abs(cells$means[, j])
    step_squared <- min((cells$squares[, j] * m / (m - 1))[differ])
    cells$squares[!differ, j] <- pmax(m - 1, 0)[!differ] * step_squared / 12
  }
  cells$both <- cells$m[, 1] > 0 & cells$m[, 2] > 0
  cells$proxy <- cells$means[, 1]
  missed <- cells$m[, 1] == 0
  if (any(missed)) { # such a subject gets the reference's mean of the same rank
    x <- cells$means[cells$both, 1]
    y <- cells$means[, 2] * sign(cor(x, cells$means[cells$both, 2]))
    cells$proxy[missed] <- approx(sort(y[cells$both]), sort(x), y[missed], rule = 2, ties = "ordered")$y
  }
  cells
}

# The log density of method j's readings about their own mean, for subjects `i`.
scatter_density <- function(cells, i, j, error) {
  m <- pmax(cells$m[i, j], 1)
  -((m - 1) * log(2 * pi * error) + log(m) + cells$squares[i, j] / error) / 2
}

# With the curves held at the proxy, a subject's two means are bivariate normal.
linearized_loglik <- function(model, cells) {
  b <- cells$proxy
  error <- cbind(model$errors[[1]](b), model$errors[[2]](b))
  seen <- cells$m > 0
  loading <- cbind(1, model$slope(b)) * seen
  own <- ifelse(seen, cbind(model$interaction(1, b), model$interaction(2, b)) + error / cells$m, 1)
  miss <- (cells$means - cbind(model$mean, model$f(b) + loading[, 2] * (model$mean - b))) * seen
  stretch <- 1 + model$subject * rowSums(loading^2 / own)
  wedge <- loading[, 1] * miss[, 2] - loading[, 2] * miss[, 1]
  squares <- (rowSums(miss^2 / own) + model$subject * wedge^2 / (own[, 1] * own[, 2])) / stretch
  sum(scatter_density(cells, TRUE, 1, error[, 1]), scatter_density(cells, TRUE, 2, error[, 2])) -
    sum(seen * log(2 * pi * own), log(stretch), squares) / 2
}

# The true value is integrated out by Gauss-Hermite nodes about its mode; one node is Laplace.
integrated_loglik <- function(model, cells, nodes) {
  joint <- function(b, i = TRUE) {
    total <- dnorm(b, model$mean, sqrt(model$subject), log = TRUE)
    for (j in 1:2) {
      error <- model$errors[[j]](b)
      sd <- sqrt(model$interaction(j, b) + error / pmax(cells$m[i, j], 1))
      level <- dnorm(if (j == 1) b else model$f(b), cells$means[i, j], sd, log = TRUE)
      total <- total + (cells$m[i, j] > 0) * level + scatter_density(cells, i, j, error)
    }
    replace(total, is.na(total), -Inf)
  }
  b <- cells$proxy
  sd <- sqrt(model$interaction(1, b) + model$errors[[1]](b) / pmax(cells$m[, 1], 1))
  for (iteration in 1:50) {
    h <- pmin(0.02 * sd, 0.02 * abs(b) + 1e-4 * sd)
    near <- joint(b + h %o% (-2:2))
    bend <- drop(near %*% c(1, -16, 30, -16, 1)) / (12 * h^2)
    sd <- ifelse(bend > 0, 1 / sqrt(abs(bend)), sd)
    step <- pmax(pmin(drop(near %*% c(1, -8, 0, 8, -1)) / (12 * h) * sd^2, 2 * sd), -2 * sd)
    if (anyNA(step)) return(NA)
    if (max(abs(step / sd)) < 1e-8) break
    for (halving in 1:20) {
      worse <- joint(b + step) < near[, 3] - 1e-9
      if (!any(worse)) break
      step[worse] <- step[worse] / 2
    }
    b <- b + step
  }
  rule <- hermite(nodes)
  weights <- log(rule$weight) - dnorm(rule$z, log = TRUE)
  density <- log_sum_exp(joint(b + sd %o% rule$z) + rep(weights, each = length(b))) + log(sd)

  # A variance function can have a cusp at zero. Near it, sum over log |b| on each side instead.
  close <- which(abs(b) < 8 * sd & nodes > 1 & model$cusp)
  if (length(close)) {
    u <- seq(-14, 5, by = 0.05)
    reach <- sqrt(model$interaction(1, b) + sd^2)[close]
    points <- reach %o% c(-exp(u), exp(u))
    density[close] <- log_sum_exp(joint(points, close) + log(0.05 * abs(points)))
  }
  sum(density)
}

error_measures <- function(model, part) {
  do.call(cbind, lapply(seq_along(part$at), function(i) {
    b <- part$at[i]
    slope <- model$slope(b)
    own <- vapply(1:2, function(j) model$interaction(j, b) + model$errors[[j]](b), 0)
    s <- model$subject
    bias <- model$f(b) + slope * (model$mean - b) - model$mean
    measures <- cbind(
      at_level("raw", normal_pair(bias, s + own[1], slope^2 * s + own[2], slope * s, part)),
      at_level("recalibrated", normal_pair(0, s + own[1], s + own[2] / slope^2, s, part)),
      t(c(
        keyed("raw", normal_limits(model$f(b) - b, sqrt(sum(own)))),
        keyed("recalibrated", normal_limits(0, sqrt(own[1] + own[2] / slope^2))),
        keyed("intra", repeatability(model$errors[[1]](b)), " [1]"),
        keyed("intra", repeatability(model$errors[[2]](b)), " [2]")
      ))
    )
    colnames(measures) <- paste(colnames(measures), i)
    measures
  }))[1, ]
}

# Starting values from the subject means and variances. Functions of the user's own start at
# agreeglmm's estimates.
error_start <- function(ours, cells, part) {
  x <- cells$means[cells$both, 1]
  y <- cells$means[cells$both, 2]
  start <- replace(ours, c("mean", "var_subject"), c(mean(x), var(x)))
  line <- switch(part$calibration$name,
    shift = mean(y - x), linear = coef(lm(y ~ x)), quadratic = coef(lm(y ~ x + I(x^2))),
    exponential = if (all(y > 0)) with(lm(log(y) ~ x), c(exp(coefficients[1]), -coefficients[2]))
  )
  start[sprintf("beta%d", seq_along(line) - 1)] <- unname(c(line, numeric()))
  for (j in 1:2) {
    tag <- function(name) sprintf("%s[%d]", name, j)
    shape <- switch(part$variances[[j]]$name,
      power = c(delta = 0.5), exponential = c(delta = 0),
      constant_plus_power = c(delta0 = median(abs(x)), delta1 = 1)
    )
    start[tag(names(shape))] <- c(shape, numeric())
    start[tag("var_residual")] <- 1
    unit <- error_model(start, part)$errors[[j]](cells$proxy)
    start[tag("var_residual")] <- sum(cells$squares[, j] / unit) / sum(pmax(cells$m[, j] - 1, 0))
  }
  replace(start, "var_interaction", var(y - error_model(start, part)$f(x)) / 4)
}

check_measurement_error <- function(study, part) {
  cells <- error_cells(study, part$untied)
  ours <- setNames(part$estimates, part$parameters)
  logged <- grepl("^var_(subject|residual)", names(ours))
  rooted <- grepl("^(var_interaction|delta0\\[)", names(ours)) & ours >= 0
  pack <- function(values) {
    unname(replace(replace(values, logged, log(values[logged])), rooted, sqrt(values[rooted])))
  }
  report <- function(par) {
    setNames(replace(replace(par, logged, exp(par[logged])), rooted, par[rooted]^2), names(ours))
  }
  cusp <- !all(vapply(part$variances, `[[`, "", "name") %in% c("constant", "exponential"))
  linearized <- finite_or_low(function(par) linearized_loglik(error_model(report(par), part), cells))
  loglik <- if (part$nodes == 0) linearized else finite_or_low(function(par) {
    integrated_loglik(c(error_model(report(par), part), cusp = cusp), cells, part$nodes)
  })
  own <- any(vapply(part$variances, `[[`, "", "name") == "own")
  lower <- ifelse(grepl("^delta1\\[", names(ours)) & !own, 0, -Inf)
  start <- climb(linearized, pack(error_start(ours, cells, part)), lower)$par
  found <- settle(loglik, start, pack(ours), NULL, lower)
  measures <- function(values) error_measures(error_model(values, part), part)
  slack <- if (part$nodes == 0) 1 else 10
  list(
    rows = rbind(
      loglik_rows(found, 1e-5 * slack, 1e-6 * slack^2), parameter_rows(found, report),
      measure_rows(measures(report(found$par)), measures(ours), 1e-6)
    ),
    notes = found$notes
  )
}
