# Formulas are evaluated by R, as lm() would. Python gets plain columns under R's names for them.

# Replaces `covariates` in a fit's arguments. `derived` tells `at` how each column was made.
with_covariates <- function(arguments) {
  formula <- as_formula(arguments$covariates, arguments$data)
  if (is.null(formula)) return(list(arguments = arguments))
  data <- arguments$data
  rater <- names(data)[match(fold(arguments$rater)[1], fold(names(data)))]
  if (isTRUE(arguments$rater %in% names(data))) rater <- arguments$rater
  frame <- covariate_frame(formula, data)
  terms <- attr(frame, "terms")
  calls <- as.list(attr(terms, "predvars"))[-1]
  is_rater <- vapply(calls, function(call) identical(call, as.name(rater)), NA)

  # A row for each variable and a column for each term. The rater's own effect is always there.
  uses <- matrix(attr(terms, "factors") > 0, length(calls))
  uses <- uses[, colSums(uses & !is_rater) > 0, drop = FALSE]
  interacts <- any(colSums(uses) > 1)
  # Python's formulas take a dot for an attribute. A backtick, or a backslash before the closing
  # one, would turn the rest of a name into code.
  spell <- function(names) if (interacts) gsub("[.`]|\\\\$", "_", names) else names
  add <- function(name, values) {
    if (spell(name) != name && spell(name) %in% names(arguments$data)) {
      fail("Rename the column ", quoted(spell(name)), ", which clashes with ", quoted(name), ".")
    }
    data[[spell(name)]] <<- values
    spell(name)
  }

  offsets <- attr(terms, "offset")
  if (length(offsets) && !("offset" %in% names(arguments))) fail("This model takes no offset.")
  if (length(offsets) > is.null(arguments$offset)) fail("Give one offset, not several.")
  columns <- vector("list", length(calls))
  derived <- list()
  for (i in c(which(rowSums(uses) > 0), offsets)) {
    inputs <- inputs_of(calls[[i]], arguments$data, environment(formula))
    if (rater %in% names(inputs) && !is_rater[i]) {
      fail(names(frame)[i], " is computed from the rater. Write an interaction instead, such as ",
           rater, ":age.")
    }
    if (arguments$response %in% names(inputs)) {
      fail(quoted(arguments$response), " is the response, so it cannot be among the covariates.")
    }
    parts <- split_columns(frame[[i]], names(frame)[i])
    columns[[i]] <- unlist(Map(add, names(parts), parts), use.names = FALSE)
    if (is_rater[i]) {
      arguments$rater <- columns[[i]]
    } else {
      derived[[names(frame)[i]]] <- list(
        call = calls[[i]], inputs = names(inputs), columns = columns[[i]],
        env = environment(formula),
        pointwise = is_pointwise(calls[[i]], parts, inputs, environment(formula))
      )
    }
  }
  if (length(offsets)) arguments$offset <- columns[[offsets]]

  expand <- function(j) {
    backticked <- lapply(columns[uses[, j]], function(names) paste0("`", names, "`"))
    do.call(paste, c(expand.grid(backticked), sep = ":"))
  }
  arguments$covariates <- if (interacts) {
    paste(unlist(lapply(seq_len(ncol(uses)), expand)), collapse = " + ")
  } else if (ncol(uses)) {
    as.list(unlist(columns[rowSums(uses) > 0]))
  }
  arguments$data <- data
  list(arguments = arguments, derived = derived)
}

# ~ day + site:method, as a list with the columns of each term.
random_terms <- function(formula) {
  terms <- if (length(formula) == 2 && !("." %in% all.vars(formula))) stats::terms(formula)
  variables <- as.list(attr(terms, "variables"))[-1]
  if (!length(variables) || !all(vapply(variables, is.name, NA))) {
    fail("random must be a one-sided formula of columns, such as ~ day + site:method, or their names.")
  }
  uses <- attr(terms, "factors") > 0
  lapply(seq_len(ncol(uses)), function(j) lapply(variables[uses[, j]], as.character))
}

# Python sets the time's own column to each time asked for, and would not know one made from it.
check_time <- function(time, derived) {
  for (name in names(derived)) {
    if (any(fold(time) %in% fold(setdiff(derived[[name]]$inputs, derived[[name]]$columns)))) {
      fail("The covariate ", name, " cannot follow the time. Use degree for a curve; in an ",
           "interaction, give the time itself, under a name without a dot.")
    }
  }
}

fold <- function(x) tolower(trimws(x))

as_formula <- function(covariates, data) {
  if (inherits(covariates, "formula") || is.null(covariates)) return(covariates)
  if (!is.character(covariates) || anyNA(covariates)) {
    fail("covariates must be a formula such as ~ age + sex, or the names of columns.")
  }
  if (!length(covariates)) return(NULL)
  if (length(unknown <- setdiff(covariates, names(data)))) {
    fail("There is no column ", quoted(unknown), " (given as a covariate). The columns are ",
         quoted(names(data)), ". Write a formula without quotes: ~ age + sex.")
  }
  sum <- Reduce(function(a, b) call("+", a, b), lapply(covariates, as.name))
  stats::as.formula(call("~", sum), baseenv())
}

covariate_frame <- function(formula, data) {
  if (length(formula) != 2 || "." %in% all.vars(formula)) {
    fail("covariates must be a one-sided formula that names its terms, such as ~ age + sex. ",
         "The response, the rater and the random effects are added for you.")
  }
  terms <- stats::terms(formula)
  for (variable in as.list(attr(terms, "variables"))[-1]) {
    if (is.call(variable) && deparse(variable[[1]])[1] %in% c("|", "||")) {
      fail("covariates takes fixed effects only. The random effects are added for you.")
    }
  }
  if (!attr(terms, "intercept")) fail("The intercept cannot be removed from the model.")
  frame <- tryCatch(
    stats::model.frame(terms, data, na.action = stats::na.pass),
    error = function(e) {
      fail("Cannot evaluate the covariates ", deparse1(formula), ": ", conditionMessage(e),
           ". The columns are ", quoted(names(data)), ".")
    }
  )
  if (nrow(frame) != nrow(data)) fail("The covariates must have a value for each row of data.")
  frame
}

# The variables of a call that have a value for each row, in the data or outside it.
inputs_of <- function(call, data, env) {
  find <- function(name) if (name %in% names(data)) data[[name]] else get0(name, env)
  found <- sapply(all.vars(call), find, simplify = FALSE)
  Filter(function(x) is.atomic(x) && length(x) == nrow(data), found)
}

# One variable as a named list of vectors: poly() and splines give several.
split_columns <- function(value, name) {
  if (inherits(value, c("Date", "POSIXct", "difftime"))) value <- as.numeric(value)
  if (inherits(value, "AsIs")) class(value) <- setdiff(oldClass(value), "AsIs")
  if (!is.matrix(value)) return(stats::setNames(list(value), name))
  parts <- lapply(seq_len(ncol(value)), function(j) as.vector(value[, j]))
  stats::setNames(parts, if (length(parts) == 1) name else paste0(name, seq_along(parts)))
}

evaluate_at <- function(call, values, env) {
  lapply(split_columns(eval(call, values, env), ""), as.vector)
}

# Whether a row gives the same value alone as among the others. age - mean(age) does not.
is_pointwise <- function(call, parts, inputs, env) {
  same <- function(row) {
    alone <- evaluate_at(call, lapply(inputs, `[`, row), env)
    among <- lapply(parts, function(part) as.vector(part[row]))
    isTRUE(all.equal(alone, among, check.attributes = FALSE))
  }
  tryCatch({
    ranks <- xtfrm(parts[[1]])
    suppressWarnings(same(which.min(ranks)) && same(which.max(ranks)))
  }, error = function(e) FALSE)
}

# `at` in terms of the user's variables, as `at` in terms of the columns that were made from them.
translate_at <- function(at, fit) {
  derived <- attr(fit, "derived")
  if (is.null(names(at)) || inherits(fit, "agreeglmm_measurement_error")) return(unname(at))
  at <- as.list(at)
  check_names(at, "at")
  single <- at[!(fold(names(at)) %in% fold(fit[["time"]]))]
  if (any(lengths(single) != 1) || anyNA(at)) fail("at takes one value, not NA, for each covariate.")
  inputs <- unlist(lapply(derived, `[[`, "inputs"))
  translated <- at[setdiff(names(at), inputs)]
  # Python would fix this one column, and leave the others that come from the same variable.
  made <- unlist(lapply(derived, `[[`, "columns"))
  if (length(inputs) && any(direct <- fold(names(translated)) %in% fold(made))) {
    fail("at names ", quoted(names(translated)[direct]), ", but takes the variables of the ",
         "formula: ", quoted(unique(inputs)), ".")
  }
  for (name in names(derived)) {
    variable <- derived[[name]]
    fixed <- variable$inputs %in% names(at)
    if (!any(fixed)) next
    if (!all(fixed)) {
      fail("at must give ", quoted(variable$inputs[!fixed]), " too, to fix ", name, ".")
    }
    if (!variable$pointwise) {
      fail("at cannot fix ", name, ", whose value depends on the other rows. Make it a column of ",
           "the data, and fit again.")
    }
    translated[variable$columns] <- tryCatch(
      evaluate_at(variable$call, at, variable$env),
      error = function(e) fail("Cannot evaluate ", name, " from at: ", conditionMessage(e), ".")
    )
  }
  translated
}
