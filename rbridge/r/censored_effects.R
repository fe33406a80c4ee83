# Censored normal readings in any design: the density of those that were measured, and given them
# the chance of the others, by Geweke, Hajivassiliou and Keane's sampler.

censored_sampler <- function(study, part, effects, x, points, repeats) {
  fixed <- seq_len(ncol(x))
  blocks <- lapply(split(seq_along(study$y), independent_parts(study, effects)), function(i) {
    i <- i[order(study$side[i] != 0)]
    hidden <- sum(study$side[i] != 0)
    list(
      rows = i, hidden = hidden, lags = if (!is.null(part$position)) as.matrix(dist(part$position[i])),
      same = lapply(effects, function(effect) outer(effect$group[i], effect$group[i], "==")),
      log_uniform = if (hidden) log(t(do.call(cbind, replicate(repeats, stratified(hidden, points), FALSE))))
    )
  })
  function(par) {
    residual <- drop(study$y - x %*% par[fixed])
    factors <- Map(function(e) tcrossprod(e$z, replace(0 * e$free, e$free, par[-fixed][e$places])), effects)
    do.call(rbind, lapply(blocks, function(block) {
      i <- block$rows
      covariance <- 0
      for (t in seq_along(effects)) {
        fading <- if (effects[[t]]$serial) par[length(par)]^block$lags else 1
        covariance <- covariance + block$same[[t]] * tcrossprod(factors[[t]][i, , drop = FALSE]) * fading
      }
      # The readings are root' z for standard normal z, with the measured ones first.
      root <- chol(covariance)
      seen <- seq_len(length(i) - block$hidden)
      white <- backsolve(root, residual[i], transpose = TRUE)[seen]
      logs <- rep(sum(dnorm(white, log = TRUE) - log(diag(root)[seen])), points * repeats)
      last <- length(seen) + seq_len(block$hidden)
      limit <- residual[i][last] - drop(white %*% root[seen, last, drop = FALSE])
      z <- matrix(0, points * repeats, block$hidden)
      for (j in seq_along(last)) {
        side <- study$side[i[last[j]]]
        chance <- pnorm(side * drop(z %*% root[last, last[j]] - limit[j]) / root[last[j], last[j]], log.p = TRUE)
        z[, j] <- -side * qnorm(block$log_uniform[, j] + chance, log.p = TRUE)
        logs <- logs + chance
      }
      log_sum_exp(matrix(logs, repeats, byrow = TRUE)) - log(points)
    }))
  }
}

check_censored_effects <- function(study, part) {
  design <- structured_design(study, part)
  effects <- make_effects(study, part)
  search <- effects_search(part, effects)
  fixed <- seq_len(ncol(design$x))
  beta <- backsolve(design$to_user, part$ours[grep("^beta", part$keys)])
  few <- censored_sampler(study, part, effects, design$x, 32, 1)
  rough <- finite_or_low(function(par) tryCatch(sum(few(par)), error = function(e) NA))
  report <- function(par) c(named("beta", drop(design$to_user %*% par[fixed])), search$report(par[-fixed]))
  noise <- mean(lm.fit(design$x, study$y)$residuals^2)
  least <- 1e-6 * c(sqrt(noise) * rowSums(abs(design$to_user)), search$units(noise))
  found <- sampled_rows(
    study, censored_sampler(study, part, effects, design$x, 256, REPEATS), rough, c(beta, search$ours), report,
    least, c(-Inf * fixed, search$lower), c(Inf * fixed, search$upper)
  )
  measures <- structured_measures(study, part, design, effects, structured_levels(study, part), beta, search$ours)
  list(rows = rbind(found$rows, measure_rows(measures, measures)), notes = found$notes)
}
