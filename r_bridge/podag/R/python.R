# The one door to Python. Its other side is podag_stats/_for_r/.

# Raise this, here and there, whenever what crosses changes its shape.
protocol <- 2L
default_environment <- "r-podag"
how_to_install <- paste(
  "Run install_podag(\"<folder or git URL of podag_stats>\"),",
  "or set RETICULATE_PYTHON to a Python that has the package."
)
state <- new.env(parent = emptyenv())

abort <- function(...) {
  stop(errorCondition(paste0(...), class = "podag_error"))
}

python_side <- function() {
  if (is.null(state$module)) state$module <- import_python_side()
  state$module
}

import_python_side <- function() {
  if (!reticulate::py_available() && !is.null(python <- python_to_start())) {
    # Only this variable outranks a .venv or a poetry project in the working folder, in every release of reticulate.
    Sys.setenv(RETICULATE_PYTHON = python)
    on.exit(Sys.unsetenv("RETICULATE_PYTHON"))
  }
  module <- tryCatch(
    reticulate::import("podag_stats._for_r"),
    error = function(error) {
      python <- if (reticulate::py_available()) reticulate::py_config()$python else "Python"
      abort(
        "Cannot load the Python package podag_stats in ", python, ": ", sub("\n.*", "", conditionMessage(error)),
        "\nAn R session keeps the first Python that it starts. ", how_to_install, " Then restart R, and call ",
        "podag_available() before anything else starts Python."
      )
    }
  )
  if (!fits_together(module)) {
    abort(
      "The R package podag and the Python package podag_stats come from releases that do not fit together. ",
      "Install both from one source (see ?install_podag), and restart R."
    )
  }
  module
}

# A newer Python side only adds tasks and arguments, so it serves an older R package.
fits_together <- function(module) {
  identical(module$PROTOCOL, protocol) && "VERSION" %in% names(module) &&
    numeric_version(module$VERSION) >= numeric_version(getNamespaceVersion("podag"))
}

# Gives the Python to start, or NULL to leave it to reticulate. It stops if none has the package: the session could
# not change to another, and reticulate would download a Python that cannot have it.
python_to_start <- function() {
  named <- Sys.getenv("RETICULATE_PYTHON")
  declared <- any(grepl("podag[-_]stats", from_reticulate("py_require")()$packages))
  if (declared && named %in% c("", "managed")) return(NULL)
  found <- if (!nzchar(named)) tryCatch(reticulate::py_discover_config("podag_stats"), error = function(error) NULL)
  chosen_by <- if (nzchar(named)) "RETICULATE_PYTHON" else found$forced
  python <- if (nzchar(named)) named else found$python
  if (any(grepl("current process|SESSION", chosen_by))) return(NULL)
  if (any(grepl("^RETICULATE_PYTHON(_ENV)?$|^use_python(\\(\\))? function", chosen_by))) {
    if (dir.exists(python) || has_package(python)) return(NULL)
    abort(
      "Cannot find the Python package podag_stats in ", python, ", which was chosen by ",
      sub(" function", "", chosen_by), ". Install it there with pip, or drop that choice, restart R ",
      "and use the Python that install_podag() sets up."
    )
  }
  own <- if (reticulate::virtualenv_exists(default_environment)) environment_python(default_environment)
  python <- Find(has_package, unique(c(python, own, Sys.which(c("python3", "python")))))
  if (is.null(python)) abort("Cannot find a Python that has the package podag_stats. ", how_to_install)
  if (!identical(python, found$python)) python
}

# A function that only later releases of reticulate have, or else one that gives NULL.
from_reticulate <- function(name) {
  if (name %in% getNamespaceExports("reticulate")) getExportedValue("reticulate", name) else function(...) NULL
}

has_package <- function(python) holds_in(python, "importlib.util.find_spec('podag_stats')")

# Whether a condition is true in some Python, which runs apart from this session and ignores the working folder.
holds_in <- function(python, condition) {
  code <- paste0("import sys; sys.path = [p for p in sys.path if p]; import importlib.util; ",
                 "sys.exit(not ", condition, ")")
  nzchar(python) && suppressWarnings(system2(python, c("-c", shQuote(code)), stdout = FALSE, stderr = FALSE)) == 0
}

run_python <- function(task, ..., arguments = list()) {
  arguments <- c(list(...), arguments)
  outcome <- python_side()$call(task, arguments)
  for (text in outcome$warnings) warning(warningCondition(text, class = "podag_warning"))
  if (!is.null(outcome$error)) abort(outcome$error)
  if (!is.null(outcome$interrupted)) resume_interrupt()
  outcome$value
}

# Python caught the user's Ctrl-C, so do what R would have done with it.
resume_interrupt <- function() {
  signalCondition(structure(list(), class = c("interrupt", "condition")))
  invokeRestart("abort")
}
