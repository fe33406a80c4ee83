# Lin's measures from their definitions. Arguments have an entry or a row for each parameter vector.

# `xi` is the squared bias plus both variances, and `sd_product` the product of the two SDs.
moment_measures <- function(xi, covariance, sd_product) {
  cbind(
    msd = xi - 2 * covariance, ccc = 2 * covariance / xi, precision = covariance / sd_product,
    accuracy = 2 * sd_product / xi
  )
}

# TDI and CP of a difference that is a mixture of normals, with a column for each component.
normal_tails <- function(bias, sd, weight, settings, steps = 50) {
  inside <- function(limit) drop((pnorm((limit - bias) / sd) - pnorm((-limit - bias) / sd)) %*% weight)
  low <- rep(0, nrow(bias))
  high <- apply(abs(bias) + sd * qnorm((1 + settings$coverage) / 2), 1, max)
  for (step in seq_len(steps)) {
    middle <- (low + high) / 2
    enough <- inside(middle) >= settings$coverage
    high[enough] <- middle[enough]
    low[!enough] <- middle[!enough]
  }
  cbind(tdi = (low + high) / 2, cp = if (!is.null(settings$margin)) inside(settings$margin))
}

normal_pair <- function(bias, first, second, covariance, settings) {
  sd <- sqrt(first + second - 2 * covariance)
  cbind(
    moment_measures(bias^2 + first + second, covariance, sqrt(first * second)),
    normal_tails(matrix(bias), matrix(sd), 1, settings)
  )
}

# The bias and 95% limits of agreement of one mixture of normals.
normal_limits <- function(bias, sd, weight = 1) {
  limit <- function(p) {
    ends <- range(bias + sd * qnorm(p)) + max(sd) * c(-1, 1)
    uniroot(function(x) sum(weight * pnorm(x, bias, sd)) - p, ends, tol = 1e-12 * max(sd))$root
  }
  c(bias = sum(weight * bias), limit_lower = limit(0.025), limit_upper = limit(0.975))
}

repeatability <- function(error_variance) c(repeatability = qnorm(0.975) * sqrt(2 * error_variance[[1]]))

keyed <- function(level, values, tag = "") setNames(values, paste0(level, " ", names(values), tag))

at_level <- function(level, measures) {
  colnames(measures) <- paste(level, colnames(measures))
  measures
}
