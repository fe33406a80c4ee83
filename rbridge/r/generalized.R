# The generalized linear mixed model: glmmTMB or clmm for Laplace, and plain R for quadrature.
# The parameter vector holds coefficients, then the square roots of the variances, the dispersion,
# and the odds of a structural zero or the gaps between cuts. The first cut is at zero.

family_names <- function(part) {
  c(
    character(), if (part$dispersed) "dispersion", if (part$inflated) "odds",
    if (length(part$scores) > 2) paste0("gap", seq_len(length(part$scores) - 2))
  )
}

generalized_names <- function(study, part) {
  c("var_subject", if (study$k > 1 && any(study$replicated)) "var_interaction", family_names(part))
}

nested_effects <- function(study, names) {
  groups <- list(study$subject, study$subject + study$n * study$rater)[seq_len(sum(startsWith(names, "var")))]
  lapply(groups, function(group) list(group = group, z = matrix(1, length(group)), full = FALSE))
}

# agreeglmm's estimates, with the intercept and the family's own parameters as R holds them.
our_family <- function(part) {
  given <- part$ours
  cuts <- given[grep("^cut", names(given))]
  if (length(cuts)) given[c("beta1", family_names(part))] <- c(-cuts[1], diff(cuts))
  if (part$inflated) given["odds"] <- 1 / (1 / given["zero_inflation"] - 1)
  given
}

# And back, given the reported intercept.
family_report <- function(model, intercept) {
  c(zero_inflation = model$zeros, setNames(model$cuts - intercept, paste0("cut", seq_along(model$cuts))))
}

unpack <- function(par, study, names) {
  p <- ncol(study$x)
  root <- function(name) if (name %in% names) abs(par[[p + match(name, names)]]) else 0
  list(
    beta = par[seq_len(p)], sd_subject = root("var_subject"),
    sd_interaction = root("var_interaction"), dispersion = root("dispersion")^2,
    zeros = root("odds")^2 / (1 + root("odds")^2),
    cuts = cumsum(c(0, par[p + grep("^gap", names)]^2))
  )
}

successes <- function(study) if (study$proportions) round(study$y * study$trials) else study$y

# Log densities of the readings `i`, at a matrix of predictors with a row for each. With a `pull`,
# a zero is negative binomial instead of inflated: agreeglmm centres its nodes by that.
reading_density <- function(study, part, model, i, eta, pull = NULL) {
  y <- successes(study)[i]
  mu <- inverse_link(part$link)(eta)
  density <- switch(part$family,
    gamma = dgamma(y, 1 / model$dispersion, scale = mu * model$dispersion, log = TRUE),
    gaussian = dnorm(y, mu, sqrt(model$dispersion), log = TRUE),
    beta = dbeta(y, mu / model$dispersion, (1 - mu) / model$dispersion, log = TRUE),
    poisson = dpois(y, mu, log = TRUE),
    negative_binomial = dnbinom(y, 1 / model$dispersion, mu = mu, log = TRUE),
    binomial = dbinom(y, study$trials[i], mu, log = TRUE),
    ordinal = grade_density(part$link, match(y, part$scores), eta, model$cuts)
  )
  density <- matrix(density, length(y))
  if (part$inflated) {
    density <- density + log1p(-model$zeros)
    density[y == 0, ] <- log(model$zeros + exp(density[y == 0, ]))
    if (!is.null(pull)) density[y == 0, ] <- dnbinom(0, pull, mu = mu[y == 0, ], log = TRUE)
  }
  density[is.na(density) | (part$link == "sqrt" & eta < 0)] <- -Inf
  density
}

# `ours` holds agreeglmm's coefficients, SDs of the effects, and root odds of a structural zero.
run_glmmtmb <- function(study, part, x, effects, ours) {
  study$y <- successes(study)
  model <- mixed_formula(study, x, effects, if (part$family == "binomial") quote(cbind(y, trials - y)) else quote(y))
  family <- switch(part$family,
    gamma = Gamma, poisson = poisson, negative_binomial = glmmTMB::nbinom2, binomial = binomial,
    beta = glmmTMB::beta_family, gaussian = gaussian, stop("R has no family ", part$family, ".")
  )(link = part$link)
  # Its own start is a predictor of zero, which can have no likelihood or be far from the readings.
  start <- NULL
  theta <- function(sds) unlist(lapply(sds, function(sd) c(log(sd), rep(0, choose(length(sd), 2)))))
  level <- c(family$linkfun(mean(study$y / study$trials)), rep(0, ncol(x) - 1))
  if (part$family == "gaussian") start <- list(beta = level - c(mean(study$offset), 0 * level[-1]))
  if (part$link %in% c("identity", "sqrt", "inverse")) {
    start <- list(beta = level, theta = theta(lapply(ours$sds, function(sd) 0 * sd + level[1] / 10)))
  }
  if (part$inflated) { # from afar it can climb one of the spikes that zeros give Laplace's formula
    start <- list(beta = ours$beta, theta = theta(lapply(ours$sds, pmax, 0.01)), betazi = 2 * log(max(ours$odds, 0.01)))
  }
  fit <- glmmTMB::glmmTMB(
    model$formula, model$frame, family, if (part$inflated) ~1 else ~0, REML = part$reml, start = start, se = FALSE,
    control = glmmTMB::glmmTMBControl(optCtrl = list(iter.max = 1000, eval.max = 1000, rel.tol = 1e-12))
  )
  root <- if (part$family %in% c("gamma", "gaussian")) sigma(fit) else 1 / sqrt(sigma(fit))
  list(
    fit = fit, beta = unname(glmmTMB::fixef(fit)$cond), loglik = -fit$fit$objective,
    covariances = model$covariances(glmmTMB::VarCorr(fit)$cond),
    own = c(if (part$dispersed) root, if (part$inflated) exp(glmmTMB::fixef(fit)$zi[[1]] / 2))
  )
}

fit_glmmtmb <- function(study, part, names, ours) {
  p <- ncol(study$x)
  near <- list(beta = ours[seq_len(p)], sds = as.list(ours[p + grep("^var", names)]), odds = tail(ours, 1))
  fit <- run_glmmtmb(study, part, study$x, nested_effects(study, names), near)$fit
  # glmmTMB holds log SDs as "theta", and the log of one over the dispersion under another name.
  own <- fit$fit$par
  is_beta <- names(own) == "beta"
  is_sd <- names(own) == "theta"
  is_zero <- names(own) == "betazi"
  slots <- c(which(is_sd), which(!is_beta & !is_sd & !is_zero), which(is_zero))
  power <- ifelse(names == "dispersion", -2, ifelse(names == "odds", 2, 1))
  least <- ifelse(names == "dispersion", 1e-4, 1e-8)
  if (part$family == "gaussian") { # the log of its variance, or in later versions of its SD
    power[length(power)] <- round(own[tail(slots, 1)] / log(sigma(fit)))
    least[length(least)] <- 0
  }
  objective <- function(par) {
    own[is_beta] <- head(par, sum(is_beta))
    own[slots] <- power * log(pmax(abs(tail(par, length(names))), least))
    as.numeric(fit$obj$fn(own))
  }
  list(
    par = unname(c(own[is_beta], exp(own[slots] / power))),
    loglik = function(par) -objective(par) - part$reml * sum(log(study$scale)),
    # Under REML the coefficients are not parameters, but modes like the random effects.
    complete = function(par) {
      if (!part$reml) return(par)
      objective(par)
      last <- fit$obj$env$last.par
      unname(c(last[names(last) == "beta"], par))
    }
  )
}

# Nested Gauss-Hermite quadrature over a subject's effect a and its interactions g, both in SDs.
# The nodes follow the normal approximation at their joint mode.
quadrature_likelihood <- function(study, part, names) {
  cell <- study$subject + study$n * (study$rater - 1)
  filled <- sort(unique(cell))
  known <- list(a = rep(0, study$n), g = matrix(0, study$n, study$k))
  function(par, nodes = part$nodes) {
    model <- unpack(par, study, names)
    fixed <- drop(study$x %*% model$beta) + study$offset
    s <- model$sd_subject
    t <- model$sd_interaction
    # Each cell's log-likelihood, for columns of its total random effect.
    cells <- function(effect, pull = part$pull) {
      eta <- fixed + matrix(effect, study$n * study$k)[cell, , drop = FALSE]
      sums <- matrix(0, study$n * study$k, ncol(eta))
      sums[filled, ] <- rowsum(reading_density(study, part, model, TRUE, eta, pull), cell)
      sums
    }
    by_subject <- function(values) rowSums(matrix(values, study$n))
    joint <- function(a, g) by_subject(cells(s * a + t * g)) - (a^2 + rowSums(g^2)) / 2
    a <- known$a
    g <- known$g
    h <- 1e-3 * if (part$link %in% c("identity", "sqrt", "inverse")) mean(abs(fixed)) / 10 else 1
    for (iteration in 1:100) {
      near <- cells(outer(c(s * a + t * g), h * c(-1, 0, 1), "+"))
      score <- matrix(near[, 3] - near[, 1], study$n) / (2 * h)
      bend <- matrix(2 * near[, 2] - near[, 1] - near[, 3], study$n) / h^2
      inner <- pmax(1 + t^2 * bend, 1e-3)
      cross <- s * t * bend
      outer <- pmax(1 + rowSums(s^2 * bend - cross^2 / inner), 1e-3)
      da <- (s * rowSums(score) - a - rowSums(cross * (t * score - g) / inner)) / outer
      dg <- (t * score - g - cross * da) / inner
      if (anyNA(dg)) return(NA)
      if (max(abs(da), abs(dg)) < 1e-7) break
      here <- by_subject(near[, 2]) - (a^2 + rowSums(g^2)) / 2
      share <- rep(1, study$n)
      for (halving in 1:30) {
        worse <- joint(a + share * da, g + share * dg) < here - 1e-8
        if (!any(worse)) break
        share[worse] <- share[worse] / 2
      }
      a <- a + share * da
      g <- g + share * dg
    }
    rule <- hermite(nodes)
    within <- if (t > 0) rule else hermite(1)
    log_weights <- function(rule) log(rule$weight) + rule$z^2 / 2
    terms <- vapply(rule$z, function(z) {
      a_node <- a + z / sqrt(outer)
      g_nodes <- c(g - cross / inner * (a_node - a)) + (1 / sqrt(c(inner))) %o% within$z
      values <- cells(s * a_node + t * g_nodes, NULL) - g_nodes^2 / 2
      values <- values + rep(log_weights(within), each = nrow(values))
      by_subject(log_sum_exp(values) - log(c(inner)) / 2) - a_node^2 / 2
    }, a)
    total <- sum(log_sum_exp(terms + rep(log_weights(rule), each = study$n)) - log(outer) / 2)
    if (is.finite(total) && !any(known$a != 0)) known <<- list(a = a, g = g)
    total
  }
}

check_generalized <- function(study, part) {
  names <- generalized_names(study, part)
  given <- our_family(part)
  ours <- c(scaled_coefficients(study, given), sqrt(unname(given[names])))
  complete <- identity
  more <- NULL
  if (part$wide) {
    found <- settle(finite_or_low(wide_likelihood(study, part, names)), ours, ours)
  } else if (part$nodes == 1 && part$family == "ordinal") {
    # clmm has no likelihood to call, so plain R gives it, and says how far clmm stopped short.
    fit <- run_clmm(study, part, study$x, nested_effects(study, names))
    fit$par <- c(fit$beta, sqrt(unlist(fit$covariances)), fit$own)
    loglik <- finite_or_low(quadrature_likelihood(study, part, names))
    found <- settle(loglik, fit$par, ours, "clmm")
    more <- rows(c(package = fit$loglik + found$loglik - loglik(fit$par)), 1e-4)
  } else if (part$nodes == 1) {
    fit <- fit_glmmtmb(study, part, names, ours)
    complete <- fit$complete
    found <- settle(finite_or_low(fit$loglik), fit$par, tail(ours, length(fit$par)), "glmmTMB")
  } else {
    loglik <- quadrature_likelihood(study, part, names)
    found <- settle(finite_or_low(loglik), ours, ours)
    found$notes <- sprintf(
      "With %d nodes instead of %d, R's log-likelihood changes by %.1g.", 2 * part$nodes + 1,
      part$nodes, loglik(found$par, 2 * part$nodes + 1) - found$loglik
    )
  }
  report <- function(par) {
    par <- complete(par)
    beta <- user_coefficients(study, head(par, -length(names)))[1, ]
    c(beta, setNames(tail(par, length(names))^2, names), family_report(unpack(par, study, names), beta[[1]]))
  }
  model <- unpack(complete(found$par), study, names)
  spread <- model$sd_subject^2 + model$sd_interaction^2
  least <- c(
    coefficient_units(study, 1e-5 * sqrt(spread) + 1e-6 * abs(model$beta[1])),
    1e-6 * ifelse(names == "dispersion", 0.1, spread), 1e-7, 1e-5 * (1 + abs(model$cuts))
  )
  error <- 1e-4 + part$wide * 1e-5 * study$n
  table <- rbind(loglik_rows(found, error, error), more, parameter_rows(found, report, least))
  if (part$measures) {
    moments <- function(model) generalized_moments(study, part, model)
    error <- if (part$link == "inverse") 1e-3 else 1e-5
    table <- rbind(
      table, measure_rows(moments(model), moments(unpack(ours, study, names)), error),
      generalized_tails(study, part, model)
    )
  }
  list(rows = table, notes = found$notes)
}
