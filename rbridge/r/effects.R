# Random effects of any design, and the likelihood that their dense covariance gives.
#
# Readings in one `group` of an effect share its draw, of which each takes `loading(rater, time)`.
# Time is standardized throughout, and turned back only for what is reported.

time_powers <- function(part, time, degree) {
  if (is.null(part$time)) return(matrix(0, length(time), 0))
  outer((time - mean(part$time)) / sd(part$time), seq_len(degree), "^")
}

# From coefficients of standardized powers to those of 1, time, time^2 and so on.
to_raw_powers <- function(part, degree) {
  outer(0:degree, seq_len(degree), function(j, d) {
    choose(d, j) * (-mean(part$time))^pmax(d - j, 0) / sd(part$time)^d
  })
}

make_effects <- function(study, part) {
  columns <- list(
    subject = study$subject, rater = study$rater, occasion = part$occasion, reading = seq_along(study$y),
    cluster = part$cluster
  )
  used <- 0
  lapply(part$effects, function(effect) {
    text <- do.call(paste, c(columns[effect$by], effect$labels))
    effect$group <- match(text, unique(text))
    effect$crossed <- any(study$subject != study$subject[!duplicated(text)][effect$group])
    effect$loading <- function(rater, time) {
      own <- if (length(effect$raters)) 1 * outer(rater, effect$raters, "==") else rep(1, length(rater))
      cbind(own, time_powers(part, time, effect$slopes), deparse.level = 0)
    }
    effect$z <- effect$loading(study$rater, if (is.null(part$time)) study$y else part$time)
    d <- ncol(effect$z)
    # The upper triangle by columns is the lower one by rows, which is agreeglmm's order.
    effect$free <- if (effect$full) upper.tri(diag(d), diag = TRUE) else diag(d) == 1
    effect$places <- used + seq_len(sum(effect$free))
    used <<- max(effect$places)
    effect$to_raw <- diag(d)
    if (effect$slopes) {
      slopes <- d - effect$slopes + seq_len(effect$slopes)
      powers <- c(rep(0, d - effect$slopes), seq_along(slopes))
      effect$to_raw[, slopes] <- to_raw_powers(part, effect$slopes)[powers + 1, ]
    }
    effect
  })
}

# The search moves in each effect's Cholesky factor, followed by the serial correlation if any.
to_covariances <- function(effects, par) {
  lapply(effects, function(effect) crossprod(replace(0 * effect$free, effect$free, par[effect$places])))
}

to_factors <- function(effects, covariances) {
  total <- sum(vapply(covariances, function(g) sum(diag(g)), 0))
  unlist(Map(function(effect, g) chol(g + diag(1e-12 * total + 1e-300, nrow(g)))[effect$free], effects, covariances))
}

# The log-likelihood at the best coefficients, or at those given. Each subject's readings are
# whitened, and effects that subjects share then enter as penalized columns of a regression.
effects_likelihood <- function(study, part, effects, x, log_jacobian) {
  crossed <- vapply(effects, `[[`, NA, "crossed")
  subjects <- split(seq_along(study$y), study$subject)
  # Subjects whose readings relate alike share a matrix.
  pattern <- vapply(subjects, function(i) {
    own <- lapply(effects[!crossed], function(e) c(match(e$group[i], e$group[i]), e$z[i, ]))
    paste(c(unlist(own), part$position[i] - part$position[i[1]]), collapse = " ")
  }, "")
  groups <- lapply(split(subjects, pattern), function(alike) list(first = alike[[1]], all = unlist(alike)))
  levels <- vapply(effects[crossed], function(effect) max(effect$group), 0)
  shared <- lapply(effects[crossed], function(e) 1 * outer(e$group, seq_len(max(e$group)), "=="))
  centre <- mean(study$y)
  both <- cbind(do.call(cbind, shared), x, study$y - centre)
  q <- sum(levels)
  p <- ncol(x)
  function(par, beta = NULL) {
    covariances <- to_covariances(effects, par)
    log_det <- 0
    white <- do.call(rbind, lapply(groups, function(group) {
      i <- group$first
      root <- chol(Reduce(`+`, Map(function(effect, g) {
        z <- effect$z[i, , drop = FALSE]
        fading <- if (effect$serial) par[length(par)]^as.matrix(dist(part$position[i])) else 1
        outer(effect$group[i], effect$group[i], "==") * (z %*% g %*% t(z)) * fading
      }, effects[!crossed], covariances[!crossed])))
      log_det <<- log_det + 2 * sum(log(diag(root))) * length(group$all) / length(i)
      matrix(backsolve(root, matrix(both[group$all, ], length(i)), transpose = TRUE), ncol = ncol(both))
    }))
    scale <- c(rep(sqrt(as.numeric(unlist(covariances[crossed]))), levels), rep(1, p + 1))
    triangle <- qr.R(qr(rbind(t(t(white) * scale), diag(1, q, q + p + 1)), tol = 0))
    own <- q + seq_len(p)
    root <- triangle[own, own, drop = FALSE]
    shift <- c(centre, rep(0, p - 1))
    if (is.null(beta)) beta <- backsolve(root, triangle[own, q + p + 1]) + shift
    squares <- triangle[q + p + 1, q + p + 1]^2 + sum((triangle[own, q + p + 1] - root %*% (beta - shift))^2)
    integrated <- diag(triangle)[seq_len(q + part$reml * p)]
    log_det <- log_det + 2 * sum(log(abs(integrated)), part$reml * log_jacobian)
    list(loglik = -(log_det + squares + (nrow(x) - part$reml * p) * log(2 * pi)) / 2, beta = beta)
  }
}

# For models with one residual variance and no serial correlation.
effects_by_lme4 <- function(study, part, effects, x) {
  residual <- vapply(effects, function(effect) "reading" %in% effect$by, NA)
  model <- mixed_formula(study, x, effects[!residual])
  control <- lme4::lmerControl(
    optCtrl = list(xtol_abs = 1e-10, ftol_abs = 1e-12, xtol_rel = 1e-10),
    check.nobs.vs.nRE = "ignore", check.nobs.vs.nlev = "ignore"
  )
  fit <- lme4::lmer(model$formula, model$frame, REML = part$reml, control = control)
  covariances <- rep(list(matrix(sigma(fit)^2)), length(effects))
  covariances[!residual] <- model$covariances(lme4::VarCorr(fit))
  list(par = to_factors(effects, covariances), loglik = as.numeric(logLik(fit)))
}
