# Finding Python, and the one function through which it is called.

state <- new.env(parent = emptyenv())

.onLoad <- function(libname, pkgname) {
  record <- file.path(libname, pkgname, "python-path")
  if (!file.exists(record)) return(invisible())
  state$installer <- readLines(record, n = 1, encoding = "UTF-8")
  if (python_chosen()) return(invisible())
  # Required, as reticulate puts VIRTUAL_ENV and any ./.venv before a mere preference.
  # RETICULATE_PYTHON and a later use_python() still come first.
  state$unbound <- if (!file.exists(state$installer)) {
    "It is gone."
  } else {
    tryCatch({
      reticulate::use_python(state$installer, required = TRUE)
      NULL
    }, error = function(e) trimws(conditionMessage(e)))
  }
}

bridge <- function() {
  if (!is.null(state$module)) return(state$module)
  if (!is.null(state$unbound) && !python_chosen()) {
    fail("Cannot use the Python that installed this package (", state$installer, "). ",
         state$unbound, " Run `python -m rbridge install` again, or set RETICULATE_PYTHON.",
         data = FALSE)
  }
  module <- tryCatch(reticulate::import("rbridge.embedded"), error = function(e) {
    used <- if (reticulate::py_available()) reticulate::py_config()$python else "Python"
    fail("Cannot load agreeglmm in ", used, ": ", trimws(conditionMessage(e)), "\n",
         "Install it there with pip. Or restart R, and before anything else starts Python call ",
         "Sys.setenv(RETICULATE_PYTHON = \"", c(state$installer, "a Python that has it")[1], "\").",
         data = FALSE)
  })
  own <- unname(getNamespaceVersion("agreeglmm"))
  if (module$VERSION != own) {
    fail("This R package is version ", own, ", and its Python package is ", module$VERSION,
         ". Run `python -m rbridge install` again, and restart R.", data = FALSE)
  }
  state$module <- module
  module
}

# Without a choice, reticulate would go looking for a Python or offer to download one.
python_chosen <- function() {
  reticulate::py_available() ||
    any(nzchar(Sys.getenv(c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV")))) ||
    tolower(Sys.getenv("RETICULATE_USE_MANAGED_VENV")) %in% c("true", "1", "yes") ||
    length(get0(".globals", asNamespace("reticulate"))$use_python_versions) > 0
}

python <- function(action, arguments, seed = NULL) {
  arguments <- Filter(Negate(is.null), arguments)
  encoded <- Map(encode, arguments, names(arguments))
  module <- bridge()

  # R's generator moves on only if Python turns out to need the seed.
  before <- get0(".Random.seed", globalenv(), inherits = FALSE)
  session <- list(
    seed = if (is.null(seed)) sample.int(.Machine$integer.max, 1) else seed,
    environment = as.list(Sys.getenv(c("AGREEGLMM_DATA", "R_LIBS"))),
    revive = revive
  )
  reply <- module$call(action, encoded, session)
  if (!reply$seeded && !is.null(before)) assign(".Random.seed", before, globalenv())

  for (message in reply$warnings) {
    warning(warningCondition(message, class = "agreeglmm_warning"))
  }
  if (!is.null(reply$error)) fail(reply$error$message, data = reply$error$data)
  with_recipe(decode(reply$value), list(action = action, arguments = arguments, seed = session$seed))
}

fail <- function(..., data = TRUE) {
  stop(errorCondition(paste0(...), class = c(if (data) "agreeglmm_data_error", "agreeglmm_error")))
}

# The arguments of the calling function, by name.
given <- function() {
  frame <- parent.frame()
  names <- setdiff(names(formals(sys.function(sys.parent()))), "...")
  sapply(names, function(name) eval(as.name(name), frame), simplify = FALSE)
}

quoted <- function(x) paste0("'", x, "'", collapse = ", ")
