# Occasions, time, batches and random raters from R, against nlme, lme4 and psych.

library(agreeglmm)
visits <- ag_dataset("visits_simulated")
long <- function(data, ...) ag_fit(data, "y", "subject", "method", ...)
peer <- function(formula, data) suppressMessages(suppressWarnings(lme4::lmer(formula, data)))

test("curves are lme4's, and at takes several times", {
  fit <- long(visits, time = "month")
  theirs <- peer(y ~ method * month + (month | subject) + (1 | subject:method) + (1 | subject:month), visits)
  near(logLik(fit), logLik(theirs), 1e-3)
  near(fitted(fit), fitted(theirs), 1e-3)
  result <- ag_agreement(fit, at = list(month = c(6, 12)), measures = "ccc")
  same(names(coef(result)), c("total_ccc[6]", "total_ccc[12]"))
  near(ag_agreement(fit, at = c(month = 12), measures = "ccc")$table$estimate, coef(result)[2])
  stopifnot(ag_crosscheck(fit, at = list(month = c(6, 12)))$passed)
})

test("a covariate that is made from the time is refused", {
  refused(long(visits, time = "month", covariates = ~ I(month^2):method), "cannot follow the time")
  visits$age <- visits$subject %% 7
  fit <- long(visits, time = "month", covariates = ~ age + age:month)
  same(nrow(ag_similarity(fit, at = list(month = c(0, 6), age = 2))$table), 6L)
})

test("random takes a formula or names", {
  visits$day <- (visits$subject + visits$month + (visits$method == "lab")) %% 7
  visits$y <- visits$y + visits$day / 10
  fit <- long(visits, occasion = "month", random = ~ day + day:method)
  near(coef(fit), coef(long(visits, occasion = "month", random = c("day", "day:method"))))
  terms <- y ~ method + (1 | subject / method) + (1 | subject:month) + (1 | day / method)
  near(logLik(fit), logLik(peer(terms, visits)), 1e-3)
  refused(long(visits, random = ~ (1 | day)), "one-sided formula of columns")
})

test("intraclass correlations are psych's", {
  study <- ag_simulate(subjects = 12, means = c(0, 0.5, 1, 0.2), replicates = 1, seed = 1)
  theirs <- psych::ICC(with(study, tapply(y, list(subject, method), mean)), lmer = FALSE)$results
  ours <- subset(ag_icc(long(study, raters = "random"))$table, startsWith(measure, "icc"))
  near(unlist(ours[c("estimate", "lower", "upper")]), unlist(theirs[c("ICC", "lower bound", "upper bound")]))
  refused(ag_icc(ag_fit_paired(subset(study, method %in% c("A", "B")), "y", "subject", "method")), "linear")
})

test("Roy's tests, also from a saved fit", {
  fit <- long(visits, occasion = "month", variances = "unstructured")
  tests <- ag_test_raters(fit)
  same(as.data.frame(tests)$test, c("bias", "between", "within", "overall"))
  says(shown(tests), "equal variances between subjects")
  attributes(fit)[c("state", "build")] <- list(raw(), "")
  near(suppressWarnings(ag_test_raters(fit))$table$p_value, tests$table$p_value, 1e-6)
  refused(ag_test_raters(long(visits)), "unstructured")
})

test("abbreviated arguments keep their meaning", {
  fit <- ag_fit(d = visits, res = "y", s = "subject", rat = "method", occasion = "month")
  near(coef(fit), coef(long(visits, occasion = "month")))
  refused(long(visits, occ = "month"), "Unused argument 'occ'")
})

test("a far subject fails a check, and the readings alone then decide", {
  set.seed(1)
  true <- c(15, rnorm(39))
  x <- true + rnorm(40, sd = 0.5)
  y <- true + rnorm(40, sd = 0.5)
  fit <- ag_fit_paired(ag_from_wide(data.frame(x, y)), "y", "subject", "method")
  checks <- ag_checks(fit)
  says(checks$advice[checks$failed & checks$check == "influential_subjects"], "Use ag_observed()")
  verdict <- function(...) {
    suppressWarnings(ag_agreement(fit, measures = "ccc", allowances = c(ccc = 0.9), ...))$table$accepted
  }
  same(c(verdict(), verdict(guard = FALSE)), c(FALSE, TRUE))
  observed <- ag_observed(fit, margin = 1)
  near(confint(observed, "total_cp"), binom.test(sum(abs(x - y) <= 1), 40)$conf.int)
  near(coef(observed)["total_tdi"], quantile(abs(x - y), 0.9, type = 1))
})

test("other families take several occasion columns, clusters and update", {
  visits <- transform(visits, y = plogis(y - mean(y)), late = month > 6, step = month %% 9, site = subject %% 10)
  fit <- ag_fit(visits, "y", "subject", "method", family = glmmTMB::beta_family(),
                occasion = c("late", "step"), quadrature = 1)
  terms <- y ~ method + (1 | subject / method) + (1 | subject:month)
  visits <- transform(visits, subject = factor(subject), month = factor(month))
  theirs <- function(terms) suppressWarnings(glmmTMB::glmmTMB(terms, visits, glmmTMB::beta_family(), se = FALSE))
  near(logLik(fit), -theirs(terms)$fit$objective, 1e-3)
  visits$site <- factor(visits$site)
  clustered <- update(fit, cluster = "site")
  near(logLik(clustered), -theirs(update(terms, ~ . + (1 | site / method)))$fit$objective, 1e-3)
  refused(update(fit, variances = "rater"), "cannot be combined with")
})

test("censored readings take occasions", {
  limit <- unname(quantile(visits$y, 0.1))
  fit <- long(visits, occasion = "month", lloq = limit)
  ccc <- function(fit) coef(suppressWarnings(ag_agreement(fit, measures = "ccc")))["total_ccc"]
  near(ccc(fit), ccc(long(visits, occasion = "month", reml = FALSE)), 0.01)
  says(shown(fit), "below a limit")
})
