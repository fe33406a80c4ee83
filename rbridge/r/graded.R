# Ordinal grades, and binary or graded readings whose random effects are too large for a grid.

# The chance of each grade, in columns, at some predictors.
grade_chances <- function(link, eta, cuts) {
  above <- cbind(1, inverse_link(link)(outer(c(eta), cuts, "-")), 0)
  above[, -ncol(above), drop = FALSE] - above[, -1, drop = FALSE]
}

# The log chance of grades, numbered from 1. Both links are symmetric, so the nearer tail serves.
grade_density <- function(link, grade, eta, cuts) {
  x <- eta - c(-Inf, cuts)[grade]
  y <- eta - c(cuts, Inf)[grade]
  log(inverse_link(link)(pmin(x, -y)) - inverse_link(link)(pmin(y, -x)))
}

# The means of the columns of f(at + effect), where f changes only within 20 widths of an edge.
# A wide effect is grouped in narrow bins there, with Sheppard's correction to its variance.
over_effect <- function(f, at, sd, edges, width) {
  if (sd < 2 * width) {
    grid <- normal_grid(sd / width, "logit")
    values <- as.matrix(f(c(outer(at, width * grid$x, "+"))))
    return(rowsum(values * rep(grid$weight, each = length(at)), rep(seq_along(at), length(grid$x))))
  }
  step <- width / 8
  x <- step * sort(unique(c(outer(round(edges / step), -160:160, "+"))))
  borders <- c(-Inf, (x[-1] + x[-length(x)]) / 2, Inf)
  below <- pnorm(outer(-at, borders, "+") / sqrt(sd^2 - step^2 / 12))
  (below[, -1, drop = FALSE] - below[, -length(borders), drop = FALSE]) %*% as.matrix(f(x))
}

wide_likelihood <- function(study, part, names) {
  y <- successes(study)
  described <- do.call(paste, data.frame(study$x, study$offset, study$trials, y))
  readings <- split(seq_along(y), study$subject)
  kinds <- vapply(readings, function(i) paste(sort(described[i]), collapse = ";"), "")
  counts <- tabulate(match(kinds, unique(kinds)))
  function(par) {
    model <- unpack(par, study, names)
    fixed <- drop(study$x %*% model$beta) + study$offset
    edges <- function(i) unique(c(outer(model$cuts, fixed[i], "-")))
    cell <- function(i, a) {
      chance <- function(u) exp(colSums(reading_density(study, part, model, i, outer(fixed[i], u, "+"))))
      over_effect(chance, a, model$sd_interaction, edges(i), 1)
    }
    subject <- function(i) {
      given <- function(a) Reduce(`*`, lapply(split(i, study$rater[i]), cell, a))
      over_effect(given, 0, model$sd_subject, edges(i), sqrt(1 + model$sd_interaction^2 / 4))
    }
    sum(counts * log(vapply(readings[!duplicated(kinds)], subject, 0)))
  }
}

# As `grid_moments`, from the chances of each score.
graded_moments <- function(study, part, model, at) {
  k <- study$k
  scores <- if (is.null(part$scores)) 0:1 else part$scores
  found <- t(apply(at$fixed, 1, function(fixed) {
    given <- function(a) {
      own <- lapply(fixed, function(eta) {
        moments <- function(u) {
          raw <- grade_chances(part$link, eta + u, model$cuts) %*% cbind(scores, scores^2)
          cbind(raw[, 1], raw[, 1]^2, raw[, 2] - raw[, 1]^2)
        }
        over_effect(moments, a, model$sd_interaction, model$cuts - eta, 1)
      })
      means <- matrix(sapply(own, function(x) x[, 1]), length(a))
      products <- means[, rep(1:k, k), drop = FALSE] * means[, rep(1:k, each = k), drop = FALSE]
      cbind(do.call(cbind, own), products)
    }
    edges <- c(outer(model$cuts, fixed, "-"))
    over_effect(given, 0, model$sd_subject, edges, sqrt(1 + model$sd_interaction^2 / 4))
  }))
  mean <- function(j) found[, 3 * j - 2]
  list(
    raters = lapply(seq_len(k), function(j) {
      list(mean = mean(j), true = found[, 3 * j - 1] - mean(j)^2, noise = found[, 3 * j])
    }),
    shared = function(a, b) found[, 3 * k + a + k * (b - 1)] - mean(a) * mean(b)
  )
}

# Random totals of the scores of `size` readings.
draw_grades <- function(part, eta, size, cuts) {
  error <- if (part$link == "logit") rlogis else rnorm
  total <- 0
  for (i in seq_len(max(size))) {
    total <- total + (i <= size) * part$scores[1 + findInterval(eta + error(length(eta)), cuts)]
  }
  total
}

run_clmm <- function(study, part, x, effects) {
  model <- mixed_formula(study, x, effects)
  model$frame$y <- factor(study$y)
  tight <- ordinal::clmm.control(gradTol = 1e-9, maxIter = 200, checkRanef = "message") # else its modes are rough
  fit <- ordinal::clmm(model$formula, model$frame, link = part$link, Hess = FALSE, control = tight)
  list(
    beta = unname(c(-fit$alpha[1], fit$beta)), covariances = model$covariances(ordinal::VarCorr(fit)),
    own = unname(sqrt(diff(fit$alpha))), loglik = fit$logLik
  )
}
