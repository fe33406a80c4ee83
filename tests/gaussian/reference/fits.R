# Fits every study with lme4 (common variances) or nlme (each rater's own), and computes the
# measures from their estimates. One JSON object is printed for each fit.
#
#   Rscript fits.R designs designs.csv > designs.jsonl
#   Rscript fits.R shared DATA_FOLDER > shared.jsonl
suppressPackageStartupMessages(library(lme4))

fit_lme4 <- function(d, fixed, reml, replicated) {
  terms <- paste(fixed, "+ (1 | subject)", if (replicated) "+ (1 | subject:method)")
  control <- lmerControl(optCtrl = list(xtol_abs = 1e-10, ftol_abs = 1e-12, xtol_rel = 1e-10))
  fit <- suppressMessages(suppressWarnings(lmer(as.formula(terms), d, REML = reml, control = control)))
  v <- VarCorr(fit)
  k <- nlevels(d$method)
  list(
    loglik = as.numeric(logLik(fit)), beta = fixef(fit), subject = v$subject[1],
    interaction = rep(if (replicated) v$`subject:method`[1] else 0, k), residual = rep(sigma(fit)^2, k)
  )
}

fit_nlme <- function(d, fixed, reml, replicated) {
  blocks <- nlme::pdIdent(~1)
  if (replicated) blocks <- nlme::pdBlocked(list(blocks, nlme::pdDiag(~ method - 1)))
  fit <- suppressWarnings(nlme::lme(
    as.formula(fixed), d, list(subject = blocks),
    weights = nlme::varIdent(form = ~ 1 | method), method = if (reml) "REML" else "ML",
    control = nlme::lmeControl(maxIter = 500, msMaxIter = 500, msMaxEval = 2000, returnObject = TRUE)
  ))
  v <- diag(as.matrix(fit$modelStruct$reStruct$subject)) * fit$sigma^2
  ratio <- coef(fit$modelStruct$varStruct, unconstrained = FALSE, allCoef = TRUE)[levels(d$method)]
  list(
    loglik = as.numeric(logLik(fit)), beta = nlme::fixef(fit), subject = v[1],
    interaction = if (replicated) v[-1] else 0 * ratio, residual = (fit$sigma * ratio)^2
  )
}

measures <- function(fit, d, replicated) {
  k <- nlevels(d$method)
  mu <- c(0, fit$beta[2:k])
  m <- apply(table(d$subject, d$method), 2, function(x) 1 / mean(1 / x[x > 0]))
  a <- combn(k, 2)[1, ]
  b <- combn(k, 2)[2, ]
  tail_measures <- function(bias, sd) {
    inside <- function(x) mean(pnorm(x, bias, sd) - pnorm(-x, bias, sd))
    list(tdi = uniroot(function(x) inside(x) - 0.9, c(0, 1e5), tol = 1e-12)$root, cp = inside(1))
  }
  between <- function(m) {
    v <- fit$subject + fit$interaction + fit$residual / m
    xi <- mean((mu[a] - mu[b])^2 + v[a] + v[b])
    ccc <- 2 * fit$subject / xi
    accuracy <- mean(2 * sqrt(v[a] * v[b])) / xi
    c(
      list(msd = xi - 2 * fit$subject, ccc = ccc, precision = ccc / accuracy, accuracy = accuracy),
      tail_measures(mu[a] - mu[b], sqrt(v[a] + v[b] - 2 * fit$subject))
    )
  }
  if (!replicated) return(list(total = between(1)))
  true <- mean(fit$subject + fit$interaction)
  ccc <- true / (true + mean(fit$residual))
  intra <- list(msd = 2 * mean(fit$residual), ccc = ccc, precision = ccc, accuracy = 1)
  list(intra = c(intra, tail_measures(0, sqrt(2 * fit$residual))), inter = between(m), total = between(1))
}

report <- function(name, d, covariates, reml, variances) {
  d <- transform(d[!is.na(d$y), ], subject = factor(subject), method = factor(method))
  replicated <- max(table(d$subject, d$method)) > 1
  engine <- if (variances == "common") fit_lme4 else fit_nlme
  fit <- engine(d, paste(c("y ~ method", covariates), collapse = " + "), reml, replicated)
  cat(jsonlite::toJSON(
    list(
      name = name, covariates = I(covariates), reml = reml, variances = variances,
      loglik = fit$loglik, beta = unname(fit$beta), measures = measures(fit, d, replicated)
    ),
    auto_unbox = TRUE, digits = I(12)
  ), "\n", sep = "")
}

arguments <- commandArgs(TRUE)
if (arguments[1] == "designs") {
  choices <- list(character(), "age", "heat", "time", c("age", "heat", "time"))
  for (d in split(designs <- read.csv(arguments[2]), designs$design)) {
    id <- d$design[1]
    report(id, d, choices[[id %% 5 + 1]], id %% 3 > 0, if (id > 120) "rater" else "common")
  }
} else {
  studies <- list(
    cardiac = character(), oxygen_saturation = character(), sbp = character(), pefr = character(),
    dclhb = character(), bpres_systolic = c("age", "sex", "heart_rate"), fda_patch_cmax = "sequence"
  )
  for (name in names(studies)) {
    d <- read.csv(file.path(arguments[2], paste0(name, ".csv")))
    for (variances in c("common", "rater")) {
      for (reml in c(TRUE, FALSE)) report(name, d, studies[[name]], reml, variances)
    }
  }
}
