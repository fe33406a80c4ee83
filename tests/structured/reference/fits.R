# Prints nlme's or lme4's log-likelihood for each study of a file from record.py.
suppressPackageStartupMessages(library(nlme))

by_lme4 <- function(random, mean = "method") function(d, extra, reml) {
  control <- lme4::lmerControl(optCtrl = list(xtol_abs = 1e-10, ftol_abs = 1e-12, xtol_rel = 1e-10))
  if (max(table(d$subject, d$method)) > 1) random <- c(random, "(1 | subject:method)")
  lme4::lmer(reformulate(c(mean, extra, random), "y"), d, REML = reml, control = control)
}

by_nlme <- function(blocks, mean = "met", ...) function(d, extra, reml) {
  control <- lmeControl(maxIter = 500, msMaxIter = 500, msMaxEval = 2000, returnObject = TRUE)
  arguments <- list(reformulate(c(mean, extra), "y"), d, list(subject = blocks), ...)
  do.call(lme, c(arguments, list(method = if (reml) "REML" else "ML", control = control)))
}

linked <- function(interaction, subject = pdIdent(~1)) {
  pdBlocked(list(subject, interaction(~ met - 1), pdIdent(~ occasion - 1)))
}
subject <- "(1 | subject)"
visit <- "(1 | subject:visit)"
own <- varIdent(form = ~ 1 | met)
serial <- corAR1(0.1, form = ~ visit | subject / met)
engines <- list(
  "linked" = by_lme4(c(subject, visit)),
  "linked, replicates" = by_lme4(c(subject, visit)),
  "linked, own residuals" = by_nlme(linked(pdIdent), weights = own),
  "linked, own variances" = by_nlme(linked(pdDiag), weights = own),
  "serial" = by_nlme(linked(pdIdent), correlation = serial),
  "lines" = by_lme4(c("(t | subject)", visit), "method * month"),
  "quadratics" = by_lme4(c("(t + I(t^2) | subject)", visit), "method * (month + I(month^2))"),
  "lines, serial" = by_nlme(linked(pdIdent, pdSymm(~t)), "met * month", correlation = serial),
  "unstructured" = by_nlme(pdSymm(~ met - 1), weights = own),
  "roy" = by_nlme(
    pdSymm(~ met - 1), weights = own, correlation = corSymm(form = ~ as.integer(met) | subject / visit)
  ),
  "days" = by_lme4(c(subject, "(1 | day)")),
  "sites" = by_lme4(c(subject, "(1 | site)", "(1 | site:method)")),
  "random raters" = by_lme4(subject, "(1 | method)"),
  "teams" = by_lme4(subject, "(1 | method)"),
  "random raters, visits, days" = by_lme4(c(subject, visit, "(1 | day)"), "(1 | method)")
)

studies <- read.csv(commandArgs(TRUE)[1])
found <- lapply(split(studies, studies$study), function(d) {
  d <- transform(
    d, subject = factor(subject), method = factor(method), met = factor(method),
    occasion = factor(visit), t = month / 6 - 1
  )
  fit <- function() engines[[d$structure[1]]](d, if (d$adjusted[1]) "age", d$reml[1] == 1)
  loglik <- tryCatch(suppressWarnings(suppressMessages(logLik(fit()))), error = function(e) NA)
  data.frame(structure = d$structure[1], seed = d$seed[1], loglik = round(as.numeric(loglik), 8))
})
write.csv(do.call(rbind, found), stdout(), row.names = FALSE)
