# The Bayesian model in JAGS. Sampling the subject effects mixes too badly to check anything, so
# they are integrated out, and the likelihood enters by the zeros trick.
#
# A cell's mean and its scatter are independent. Both are linear in (beta, -1), and subjects with
# the same numbers of readings can be rotated into a few rows of `between` without changing either.

JAGS_MODEL <- "model {
  for (i in 1:p) { beta[i] ~ dnorm(0, 1e-12) }
  for (i in 1:n_sds) {
    sds[i] ~ dt(0, pow(prior_scale[i], -2), prior_df[i]) T(0, )
    v[i] <- pow(sds[i], 2)
  }
  v[n_sds + 1] <- 0
  for (j in 1:k) {
    squares[j] <- sum(pow(within[, 1:p, j] %*% beta - within[, p + 1, j], 2))
    scatter[j] <- within_df[j] * log(v[residual[j]]) + squares[j] / v[residual[j]]
  }
  for (g in 1:n_patterns) {
    for (j in 1:k) {
      own[g, j] <- v[interaction[j]] + v[residual[j]] / max(sizes[g, j], 1)
      w[g, j] <- seen[g, j] / own[g, j]
    }
    stretch[g] <- 1 + v[1] * sum(w[g, ])
    log_det[g] <- counts[g] * (inprod(seen[g, ], log(own[g, ])) + log(stretch[g]))
  }
  for (u in 1:n_rows) {
    miss[u, 1:k] <- between[, 1:p, u] %*% beta - between[, p + 1, u]
    distance[u] <- inprod(w[pattern[u], ], pow(miss[u, ], 2)) -
      v[1] * pow(inprod(w[pattern[u], ], miss[u, ]), 2) / stretch[pattern[u]]
  }
  zero ~ dpois(1e8 + (sum(scatter) + sum(log_det) + sum(distance)) / 2)
}"

# A few rows with the same cross-products as the rows of `x`.
compress <- function(x) {
  parts <- svd(x, nu = 0)
  keep <- parts$d > 1e-12 * parts$d[1]
  t(parts$v[, keep, drop = FALSE]) * parts$d[keep]
}

jags_data <- function(study, both) {
  k <- study$k
  width <- ncol(both)
  means <- apply(both, 2, function(column) {
    tapply(column, list(study$subject, study$rater), mean, default = 0)
  })
  scatter <- both - means[study$subject + study$n * (study$rater - 1), ]
  within <- vapply(seq_len(k), function(j) {
    rows <- compress(scatter[study$rater == j, , drop = FALSE])
    rbind(rows, matrix(0, width - nrow(rows), width))
  }, diag(width))
  groups <- split(seq_len(study$n), do.call(paste, as.data.frame(study$sizes)))
  rotated <- lapply(groups, function(i) compress(matrix(means, study$n)[i, , drop = FALSE]))
  between <- do.call(rbind, rotated)
  sizes <- study$sizes[vapply(groups, `[`, 0L, 1), , drop = FALSE]
  list(
    p = width - 1, k = k, within = within, within_df = colSums(pmax(study$sizes - 1, 0)),
    n_patterns = length(groups), sizes = sizes, seen = 1 * (sizes > 0), counts = lengths(groups),
    n_rows = nrow(between), between = array(t(between), c(k, width, nrow(between))),
    pattern = rep(seq_along(groups), vapply(rotated, nrow, 0L)), zero = 0
  )
}

check_bayes <- function(study, part, chains = 4, kept = 4000, thin = 2) {
  layout <- gaussian_layout(study, part$by_rater)
  # JAGS works on residuals in SDs, with coefficients that are standard normal at the posterior mode
  # of the log variances. That mode is never at zero, so the coefficients' prior is flat in effect.
  unit <- sd(lm.fit(study$x, study$y)$residuals)
  prior <- match(layout$names, part$prior_names)
  likelihood <- gaussian_likelihood(study, layout, TRUE)
  posterior <- finite_or_low(function(logs) {
    priors <- dt(exp(logs / 2) / part$prior_scale[prior], part$prior_df[prior], log = TRUE)
    sum(priors, logs / 2, tryCatch(likelihood(exp(logs))$loglik, error = function(e) NA))
  })
  fit <- climb(posterior, log(pmin(unit^2 / 10, part$prior_scale[prior]^2)))
  mode <- likelihood(exp(fit$par))
  rotation <- backsolve(mode$root, diag(ncol(study$x)))
  both <- cbind(study$x %*% rotation, study$y - study$x %*% mode$beta) / unit
  data <- c(jags_data(study, both), list(
    n_sds = length(prior), prior_scale = part$prior_scale[prior] / unit,
    prior_df = part$prior_df[prior], interaction = layout$interaction, residual = layout$residual
  ))
  starts <- lapply(seq_len(chains), function(chain) {
    sds <- exp(fit$par / 2) / unit * exp(rnorm(length(prior), 0, 0.3))
    list(beta = rep(0, data$p), sds = sds, .RNG.name = "base::Mersenne-Twister", .RNG.seed = chain)
  })
  text <- textConnection(JAGS_MODEL)
  on.exit(close(text))
  sampler <- rjags::jags.model(text, data, starts, chains, n.adapt = 1000, quiet = TRUE)
  found <- rjags::jags.samples(sampler, c("beta", "sds"), kept * thin, thin, progress.bar = "none")
  pooled <- function(name) t(matrix(found[[name]], ncol = kept * chains))
  beta <- t(mode$beta + rotation %*% t(pooled("beta")))
  variances <- (unit * pooled("sds"))^2
  colnames(variances) <- layout$names
  draws <- cbind(
    user_coefficients(study, beta), variances,
    gaussian_measures(study, layout, beta, variances, part, steps = 18)
  )

  # Both sides are Monte Carlo estimates, so the tolerance is 4.5 standard errors of a difference.
  effective <- function(values) {
    if (sd(values) < 1e-12 * mean(abs(values)) || sd(values) == 0) return(length(values))
    min(sum(coda::effectiveSize(matrix((values - mean(values)) / sd(values), kept))), length(values))
  }
  reach <- function(values) 4.5 * sqrt(1 / effective(values) + 1 / part$effective)
  table <- do.call(rbind, lapply(colnames(draws), function(key) {
    values <- draws[, key]
    bounds <- vapply(c(0.025, 0.975), function(p) {
      bound <- quantile(values, p, names = FALSE)
      near <- p + c(-1, 1) * sqrt(p * (1 - p)) * reach(values <= bound)
      c(bound, max(abs(quantile(values, pmin(pmax(near, 0), 1)) - bound)))
    }, c(0, 0))
    estimates <- setNames(c(mean(values), bounds[1, ]), paste0(key, c("", " lower", " upper")))
    rows(estimates, c(sd(values) * reach(values), bounds[2, ]) + 1e-9 * abs(estimates))
  }))
  least <- min(apply(cbind(beta, log(variances)), 2, effective))
  list(rows = table, notes = sprintf(
    "JAGS ran %d chains of %d iterations, with an effective sample size of at least %.0f.",
    chains, kept * thin, least
  ))
}
