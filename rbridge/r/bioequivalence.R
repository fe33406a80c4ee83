# Average bioequivalence by the EMA's methods A (lm) and B (nlme). The readings are logarithms.

crossover_frame <- function(study, raters) {
  frame <- data.frame(
    y = study$y, test = 1 * (study$rater != 1), subject = factor(study$subject),
    period = factor(study$period), sequence = factor(study$sequence)
  )
  droplevels(frame[study$rater %in% raters, ])
}

# Fixed effects without those that earlier ones determine; a factor with one level has none.
crossover_matrix <- function(frame, factors) {
  columns <- lapply(frame[factors], function(f) list(values = as.integer(f), levels = nlevels(f)))
  x <- cbind(1, covariate_matrix(columns, nrow(frame)))
  solved <- qr(x)
  x[, sort(solved$pivot[seq_len(solved$rank)]), drop = FALSE]
}

# The within-subject variance of one formulation, with its degrees of freedom.
own_variance <- function(study, rater) {
  frame <- crossover_frame(study, rater)
  fit <- lm(frame$y ~ 0 + crossover_matrix(frame, c("subject", "period")))
  c(variance = sigma(fit)^2, df = fit$df.residual)
}

check_bioequivalence <- function(study, part) {
  tail <- (1 - part$confidence) / 2
  cv <- function(name, variance, df) {
    values <- sqrt(expm1(variance * c(1, df / qchisq(c(1 - tail, tail), df))))
    setNames(values, paste0(name, c("", " lower", " upper")))
  }
  own_cv <- function(name, own) if (own[["df"]] > 0) cv(name, own[["variance"]], own[["df"]])
  reference <- own_variance(study, 1)
  limits <- part$acceptance
  expanded <- part$scaled && reference[["variance"]] > log1p(0.3^2)
  if (expanded) limits <- exp(c(-1, 1) * 0.76 * sqrt(min(reference[["variance"]], log1p(0.5^2))))
  percent <- function(ratio) floor(1e4 * ratio + 0.5 + 1e-9)
  within <- function(ratio, limits) {
    all(percent(ratio) >= percent(limits[1]) & percent(ratio) <= percent(limits[2]))
  }

  found <- lapply(2:study$k, function(j) {
    frame <- crossover_frame(study, c(1, j))
    frame$x <- crossover_matrix(frame, c("sequence", "subject", "period"))
    fit <- lm(y ~ 0 + x + test, frame)
    df <- fit$df.residual
    effect <- coef(summary(fit))["test", 1:2]
    if (part$method == "B") {
      frame$x <- crossover_matrix(frame, c("sequence", "period"))
      control <- nlme::lmeControl(niterEM = 500, msTol = 1e-14, returnObject = TRUE)
      fit <- nlme::lme(y ~ 0 + x + test, frame, ~ 1 | subject, control = control)
      effect <- summary(fit)$tTable["test", 1:2]
    }
    ratio <- exp(effect[[1]] + c(0, -1, 1) * qt(1 - tail, df) * effect[[2]])
    accepted <- within(ratio[-1], limits) && (!expanded || within(ratio[1], c(0.8, 1.25)))
    values <- c(
      setNames(ratio, c("ratio", "ratio lower", "ratio upper")), cv("cv_within", sigma(fit)^2, df),
      own_cv("cv_reference", reference), own_cv("cv_test", own_variance(study, j)),
      limit_lower = limits[1], limit_upper = limits[2], df = df, accepted = accepted
    )
    searched <- part$method == "B" & grepl("ratio|cv_within", names(values))
    tolerance <- ifelse(searched, 1e-5, 1e-8) * abs(values)
    rows(setNames(values, sprintf("%s [%d]", names(values), j)), tolerance)
  })
  list(rows = do.call(rbind, found))
}
