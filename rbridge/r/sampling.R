# Comparing a fit with a likelihood that R can only estimate, by importance sampling.
#
# A sampler is a function of the parameters whose draws stay fixed. It gives log means of weights:
# a row for each independent part of the study, and a column for each independent repeat.

REPEATS <- 16

# agreeglmm adds points until they move no estimate by this many standard errors.
SAMPLED_CLOSENESS <- 0.25

# Uniform points, of which each row has one in each of `size` equal slices.
stratified <- function(rows, size) {
  slices <- matrix(0, size, rows)
  slices[order(col(slices), runif(rows * size))] <- seq_len(size)
  t(slices - runif(rows * size)) / size
}

# Numbers the sets of readings that no effect links.
independent_parts <- function(study, effects) {
  part <- study$subject
  repeat {
    joined <- Reduce(function(part, effect) ave(part, effect$group, FUN = min), effects, part)
    if (all(joined == part)) return(match(part, unique(part)))
    part <- joined
  }
}

pooled_loglik <- function(logs) sum(log_sum_exp(logs) - log(ncol(logs)))

# How far each repeat would move that. The SD of these, over the root of their number, is its error.
influences <- function(logs) exp(logs - log_sum_exp(logs)) * ncol(logs) - 1

sampling_error <- function(influence) sqrt(sum(influence^2) / (REPEATS * (REPEATS - 1)))

# Rows for the log-likelihood and parameters, from one Newton step away from agreeglmm's estimates.
# `rough` is a cheap log-likelihood of about the same shape, which only sets the directions.
sampled_rows <- function(study, sampler, rough, ours, report, least, lower = -Inf, upper = Inf) {
  inside <- function(par) pmin(pmax(par, lower), upper)
  axes <- newton(rough, ours, lower, upper, most = 1)$axes
  # Near a variance of zero the curvature can vanish, and overstate a standard error.
  here <- rough(ours)
  axes <- apply(axes, 2, function(axis) {
    for (i in 1:30) {
      if (max(rough(inside(ours + axis)), rough(inside(ours - axis))) > here - 1) break
      axis <- axis / 1.5
    }
    axis
  })
  h <- 0.2
  centre <- sampler(ours)
  at_ours <- pooled_loglik(centre)
  along <- apply(axes, 2, function(axis) {
    logs <- lapply(c(h, -h), function(step) sampler(inside(ours + step * axis)))
    gains <- vapply(logs, pooled_loglik, 0) - at_ours
    slope <- (gains[1] - gains[2]) / (2 * h)
    # Where it bends upwards, as at a variance that is wrongly zero, the maximum is further off.
    step <- if (sum(gains) > 0.1 * h^2) ifelse(slope < 0, -1, 1) else slope / max(-sum(gains) / h^2, 0.5)
    c(step, sampling_error(influences(logs[[1]]) - influences(logs[[2]])) / (2 * h))
  })
  found <- list(par = ours, loglik = at_ours, loglik_at = at_ours, axes = axes)
  for (shrink in 2^-(0:3)) {
    trial <- inside(ours + shrink * drop(axes %*% along[1, ]))
    if (isTRUE((value <- pooled_loglik(sampler(trial))) > at_ours)) {
      found[c("par", "loglik")] <- list(trial, value)
      break
    }
  }
  own <- sampling_error(influences(centre))
  error <- 4.5 * own + 0.01 * sqrt(study$n)
  closeness <- SAMPLED_CLOSENESS + 4.5 * along[2, ]
  list(
    rows = rbind(
      loglik_rows(found, error + (SAMPLED_CLOSENESS^2 + sum((4.5 * along[2, ])^2)) / 2, error),
      parameter_rows(found, report, least, closeness)
    ),
    notes = sprintf(paste(
      "R's sampled log-likelihood has a standard error of %.1g. Its estimates are one Newton step",
      "from agreeglmm's, and may differ by up to %.2f standard errors. Its measures are at",
      "agreeglmm's estimates."
    ), own, max(closeness))
  )
}
