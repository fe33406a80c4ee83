# Rscript harness.R SCRIPT runs the script's tests, and prints a line for each.
# A warning that a test does not expect fails it.

failures <- 0
test <- function(name, code) {
  started <- proc.time()
  problem <- tryCatch({
    eval(substitute(code), new.env(parent = globalenv()))
    NULL
  }, warning = identity, error = identity)
  if (is.null(problem)) {
    cat(sprintf("ok: %s (%.1f s)\n", name, sum((proc.time() - started)[1:2])))
  } else {
    failures <<- failures + 1
    cat("FAILED:", name, "\n ", conditionMessage(problem), "\n")
  }
}

near <- function(actual, expected, within = 1e-9) {
  gap <- abs(as.numeric(actual) - as.numeric(expected))
  if (!length(gap) || length(actual) != length(expected) || !isTRUE(all(gap <= within))) {
    stop(deparse1(substitute(actual)), " is ", toString(actual), ", not ", toString(expected))
  }
}

same <- function(actual, expected) {
  if (!identical(actual, expected)) {
    stop(deparse1(substitute(actual)), " is ", substr(deparse1(actual), 1, 400), ", not ",
         substr(deparse1(expected), 1, 400))
  }
}

says <- function(text, words) {
  if (!any(grepl(words, text, fixed = TRUE))) stop("'", words, "' is not in: ", toString(text))
}

refused <- function(code, words, class = "agreeglmm_data_error") {
  error <- tryCatch({
    code
    NULL
  }, error = identity)
  if (!inherits(error, class)) stop(deparse1(substitute(code)), " gave no ", class, ": ", error)
  says(conditionMessage(error), words)
}

shown <- function(x) gsub("\\s+", " ", paste(capture.output(print(x)), collapse = " "))

source(commandArgs(TRUE)[1], encoding = "UTF-8")
quit(status = min(failures, 1))
