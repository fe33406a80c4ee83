# Simulates crossovers of unusual designs and analyses them with lm and nlme.
# Run in this folder: Rscript designs.R. It writes designs.csv and designs_results.csv.
library(nlme)
set.seed(7)

plans <- list(
  two_by_two = c("RT", "TR"),
  balaam = c("RT", "TR", "RR", "TT"),
  extra_reference = c("TRR", "RTR"),
  four_sequences = c("TRTR", "RTRT", "TRRT", "RTTR"),
  blocks = c("TTRR", "RRTT"),
  six_periods = c("TRTRTR", "RTRTRT"),
  williams = c("RTU", "TUR", "URT", "RUT", "TRU", "UTR"),
  incomplete_blocks = c("RT", "TR", "RU", "UR", "TU", "UT")
)

simulate <- function(name) {
  sequence <- rep(plans[[name]], length.out = 23)
  d <- expand.grid(period = seq_len(nchar(sequence[1])), subject = seq_along(sequence))
  d$sequence <- sequence[d$subject]
  d$method <- substr(d$sequence, d$period, d$period)
  mean <- 5 + rnorm(23, sd = 0.5)[d$subject] + 0.1 * d$period + c(R = 0, T = 0.05, U = -0.3)[d$method]
  d$y <- signif(exp(mean + rnorm(nrow(d), sd = 0.3)), 4)
  cbind(design = name, d[runif(nrow(d)) > 0.12, ])
}

factors <- function(d) {
  for (name in c("subject", "period", "sequence", "method")) d[[name]] <- factor(d[[name]])
  d
}

own_cv <- function(d) {
  fit <- lm(log(y) ~ subject + period, factors(d))
  if (fit$df.residual > 0) sqrt(expm1(sigma(fit)^2)) else NA
}

analyse <- function(d, test) {
  pair <- factors(d[d$method %in% c("R", test), ])
  term <- paste0("method", test)
  a <- lm(log(y) ~ sequence + subject + period + method, pair)
  b <- lme(log(y) ~ sequence + period + method, pair, ~ 1 | subject,
           control = lmeControl(niterEM = 500, msTol = 1e-14))
  tb <- summary(b)$tTable[term, ]
  estimate <- c(coef(a)[term], tb["Value"])
  df <- c(a$df.residual, tb["DF"])
  reach <- qt(0.95, df) * c(coef(summary(a))[term, 2], tb["Std.Error"])
  data.frame(
    design = d$design[1], test, method = c("A", "B"), df, ratio = exp(estimate),
    lower = exp(estimate - reach), upper = exp(estimate + reach),
    cv_within = sqrt(expm1(c(sigma(a), sigma(b))^2)),
    cv_reference = own_cv(d[d$method == "R", ]), cv_test = own_cv(d[d$method == test, ])
  )
}

studies <- lapply(names(plans), simulate)
results <- lapply(studies, function(d) {
  do.call(rbind, lapply(sort(setdiff(d$method, "R")), analyse, d = d))
})
write.csv(do.call(rbind, studies), "designs.csv", row.names = FALSE, quote = FALSE)
write.csv(do.call(rbind, results), "designs_results.csv", row.names = FALSE, quote = FALSE)
