# Maximum likelihood by numerical derivatives. A variance that can be zero enters as its square
# root, so that zero is an ordinary point.

# How close estimates must be, in standard errors.
CLOSENESS <- 0.002

finite_or_low <- function(loglik) {
  force(loglik)
  function(par) {
    value <- loglik(par)
    if (is.finite(value)) value else -1e100
  }
}

# For each parameter, about its standard error with the others held fixed.
natural_steps <- function(loglik, par, lower, upper) {
  here <- loglik(par)
  vapply(seq_along(par), function(i) {
    step <- 1e-3 * max(abs(par[i]), 1e-3)
    for (attempt in 1:10) {
      side <- if (par[i] + step > upper[i]) -1 else if (par[i] - step < lower[i]) 1 else 0
      at <- function(k) if (k == 0) here else loglik(replace(par, i, par[i] + k * step))
      bend <- abs(at(side - 1) - 2 * at(side) + at(side + 1))
      if (bend > 1e-4 && bend < 1) return(step / sqrt(bend))
      step <- min(step * min(max(0.1 / sqrt(bend), 0.01), 30), (upper[i] - lower[i]) / 3)
    }
    step
  }, 0)
}

# Newton's method within bounds. The columns of `axes` are steps of one standard error each.
newton <- function(loglik, par, lower = -Inf, upper = Inf, most = 25) {
  lower <- rep_len(lower, length(par))
  upper <- rep_len(upper, length(par))
  value <- loglik(par)
  h <- 2e-3
  gain <- Inf
  for (iteration in seq_len(most)) {
    fresh <- gain > 1e-5
    if (fresh) unit <- natural_steps(loglik, par, lower, upper)
    moves <- diag(h * unit, length(par))
    above <- apply(moves, 2, function(move) loglik(par + move))
    below <- apply(moves, 2, function(move) loglik(par - move))
    gradient <- (above - below) / (2 * h)
    if (fresh) {
      bend <- above + below - 2 * value
      hessian <- diag(bend, length(par))
      for (i in seq_along(par)) for (j in seq_len(i - 1)) {
        both <- moves[, i] + moves[, j]
        joint <- loglik(par + both) + loglik(par - both) - 2 * value
        hessian[i, j] <- hessian[j, i] <- (joint - bend[i] - bend[j]) / 2
      }
    }
    held <- (par <= lower + h * unit & gradient < 0) | (par >= upper - h * unit & gradient > 0) |
      pmin(above, below) < -1e99
    information <- -hessian / h^2
    information[held, ] <- information[, held] <- 0
    diag(information)[held] <- 1
    parts <- eigen(information, symmetric = TRUE)
    root <- t(t(parts$vectors) / sqrt(pmax(abs(parts$values), 1e-6)))
    step <- unit * drop(root %*% crossprod(root, gradient * !held))
    for (shrink in 4^-(0:8)) {
      trial <- pmin(pmax(par + shrink * step, lower), upper)
      gain <- loglik(trial) - value
      if (gain > -1e-10) break
    }
    if (gain > 0) {
      par <- trial
      value <- value + gain
    }
    if (gain < 1e-10) break
  }
  list(par = par, loglik = value, axes = unit * root)
}

climb <- function(loglik, par, lower = -Inf, upper = Inf) {
  size <- length(par)
  unit <- natural_steps(loglik, par, rep_len(lower, size), rep_len(upper, size))
  found <- nlminb(
    rep(0, size), function(z) -loglik(par + unit * z), lower = (lower - par) / unit,
    upper = (upper - par) / unit, control = list(iter.max = 300, eval.max = 600)
  )
  list(par = par + unit * found$par, loglik = -found$objective)
}

# R's estimates: those of `engine` at `start`, unless the likelihood can still be raised. `ours`
# are agreeglmm's, which R tries as a start only if its own likelihood is higher there.
settle <- function(loglik, start, ours, engine = NULL, lower = -Inf, upper = Inf) {
  found <- newton(loglik, start, lower, upper)
  notes <- NULL
  at_ours <- loglik(ours)
  if (at_ours > found$loglik + 1e-6) {
    notes <- sprintf(paste(
      "R's own search ended %.2g lower in log-likelihood, so it was restarted from agreeglmm's",
      "estimates."
    ), at_ours - found$loglik)
    found <- newton(loglik, pmin(pmax(ours, lower), upper), lower, upper)
  } else if (!is.null(engine)) {
    short <- found$loglik - loglik(start)
    if (short < CLOSENESS^2 / 20) {
      found[c("par", "loglik")] <- list(start, loglik(start))
    } else {
      notes <- sprintf(
        "%s stopped %.1g short of the maximum log-likelihood; Newton steps in R finished the search.",
        engine, short
      )
    }
  }
  c(found, list(loglik_at = at_ours, notes = notes))
}

# `report` turns R's parameter vector into named parameters as agreeglmm reports them.
parameter_rows <- function(found, report, least = 0, closeness = CLOSENESS) {
  values <- report(found$par)
  moved <- apply(t(t(found$axes) * closeness), 2, function(axis) {
    pmax(abs(report(found$par + axis) - values), abs(report(found$par - axis) - values))
  })
  rows(values, sqrt(rowSums(matrix(moved, length(values))^2)) + least)
}

# Nodes and weights for a mean over the standard normal, from the Jacobi matrix. The weights come
# from the polynomials' recurrence, as an eigenvector's tiny entries are not accurate.
hermite <- function(nodes) {
  if (nodes == 1) return(list(z = 0, weight = 1))
  jacobi <- matrix(0, nodes, nodes)
  jacobi[cbind(2:nodes, 1:(nodes - 1))] <- sqrt(1:(nodes - 1))
  z <- eigen(jacobi, symmetric = TRUE, only.values = TRUE)$values
  values <- cbind(1, z)
  for (d in seq_len(nodes - 2)) {
    values <- cbind(values, (z * values[, d + 1] - sqrt(d) * values[, d]) / sqrt(d + 1))
  }
  list(z = z, weight = 1 / rowSums(values^2))
}

log_sum_exp <- function(terms) {
  top <- pmax(terms[cbind(seq_len(nrow(terms)), max.col(terms, "first"))], -1e300)
  top + log(rowSums(exp(terms - top)))
}
