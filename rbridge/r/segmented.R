# The segmented model in plain R: Y1 = b + e1, and Y2 = a broken line in b, plus e2.
# The parameter vector holds the mean, the changepoint, the line's height there, both slopes, and
# the logs of the subject variance, the first error variance and the ratio of the two.

segmented_model <- function(par) {
  list(
    mean = par[1], changepoint = par[2], height = par[3], slopes = par[4:5], subject = exp(par[6]),
    errors = exp(par[7] + c(0, if (length(par) > 7) par[8] else 0))
  )
}

# On each side the pair is as under a straight line, times the chance that b lies on that side.
segmented_loglik <- function(model, x, y) {
  gain <- model$subject / (model$subject + model$errors[1])
  guess <- model$mean + gain * (x - model$mean) - model$changepoint
  doubt <- gain * model$errors[1]
  sides <- vapply(1:2, function(side) {
    slope <- model$slopes[side]
    spread <- model$errors[2] + slope^2 * doubt
    miss <- y - model$height - slope * guess
    centre <- guess + slope * doubt / spread * miss
    dnorm(miss, 0, sqrt(spread), log = TRUE) +
      pnorm(0, centre, sqrt(doubt * model$errors[2] / spread), side == 1, log.p = TRUE)
  }, x)
  sum(dnorm(x, model$mean, sqrt(model$subject + model$errors[1]), log = TRUE), log_sum_exp(sides))
}

# Every expectation is a numerical integral over the true value, on one side or on both.
segmented_measures <- function(model, settings) {
  sd <- sqrt(model$subject)
  cut <- (model$changepoint - model$mean) / sd
  ends <- list(c(min(cut, 0) - 10, cut), c(cut, max(cut, 0) + 10))
  line <- function(b) model$height + model$slopes[1 + (b > model$changepoint)] * (b - model$changepoint)
  noise <- sqrt(sum(model$errors))
  # Simpson's rule, with several points to an error SD however small that is.
  points <- 2 * ceiling(min(max(2000, 100 * sd * max(abs(model$slopes - 1)) / noise), 2e5)) + 1
  simpson <- c(1, rep(c(4, 2), length.out = points - 2), 1)
  regions <- list(left = 1, right = 2, overall = 1:2)
  do.call(cbind, lapply(names(regions), function(name) {
    z <- unlist(lapply(ends[regions[[name]]], function(e) seq(e[1], e[2], length.out = points)))
    weight <- dnorm(z) * unlist(lapply(ends[regions[[name]]], function(e) diff(e) * simpson))
    weight <- weight / sum(weight)
    b <- model$mean + sd * z
    moments <- cov.wt(cbind(b, line(b)), weight, method = "ML")
    variances <- diag(moments$cov) + model$errors
    at_level(name, cbind(
      moment_measures(
        unname(diff(moments$center))^2 + sum(variances), moments$cov[1, 2], sqrt(prod(variances))
      ),
      normal_tails(t(line(b) - b), noise, weight, settings, 36),
      t(normal_limits(line(b) - b, noise, weight))
    ))
  }))[1, ]
}

check_segmented <- function(study, part) {
  x <- study$y[study$rater == 1]
  y <- study$y[study$rater == 2]
  equal <- "var_residual" %in% part$keys
  errors <- if (equal) "var_residual" else c("var_residual[1]", "var_residual[2]")
  loglik <- finite_or_low(function(par) segmented_loglik(segmented_model(par), x, y))
  ratio <- if (!equal) log(part$most_ratio)
  lower <- c(-Inf, part$range[1], rep(-Inf, 5), if (!equal) -ratio)
  upper <- c(Inf, part$range[2], rep(Inf, 5), ratio)

  # The likelihood has several peaks, so R starts from broken lines across the whole range.
  places <- quantile(x, seq(0.03, 0.97, length.out = 15), names = FALSE)
  climbs <- lapply(unique(pmin(pmax(places, lower[2]), upper[2])), function(place) {
    fit <- lm.fit(cbind(1, pmin(x - place, 0), pmax(x - place, 0)), y)
    line <- replace(unname(fit$coefficients), is.na(fit$coefficients), 1)
    error <- min(mean(fit$residuals^2) / (1 + mean(line[-1]^2)), var(x) / 2)
    climb(loglik, c(mean(x), place, line, log(c(var(x) - error, error)), if (!equal) 0), lower, upper)
  })
  best <- climbs[[which.max(vapply(climbs, `[[`, 0, "loglik"))]]

  ours <- as.list(part$ours)
  variances <- log(unname(part$ours[errors]))
  ours <- c(
    ours$mean, ours$changepoint, ours$intercept + ours$slope * ours$changepoint,
    ours$slope + c(0, ours$slope_change), log(ours$var_subject), variances[1], diff(variances)
  )
  found <- settle(loglik, best$par, ours, NULL, lower, upper)
  report <- function(par) {
    model <- segmented_model(par)
    c(
      mean = model$mean, intercept = model$height - model$slopes[1] * model$changepoint,
      slope = model$slopes[1], slope_change = diff(model$slopes), changepoint = model$changepoint,
      var_subject = model$subject, setNames(model$errors[seq_along(errors)], errors)
    )
  }
  measures <- function(par) segmented_measures(segmented_model(par), part)
  list(
    rows = rbind(
      loglik_rows(found), parameter_rows(found, report),
      measure_rows(measures(found$par), measures(ours), 1e-6)
    ),
    notes = found$notes
  )
}
