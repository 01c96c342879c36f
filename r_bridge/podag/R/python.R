# The one door to Python. Its other side is podag_stats/_for_r.py.

# Raise this, here and there, whenever what crosses changes its shape.
protocol <- 1L
default_environment <- "r-podag"
state <- new.env(parent = emptyenv())

abort <- function(...) {
  stop(errorCondition(paste0(...), class = "podag_error"))
}

python_side <- function() {
  if (is.null(state$module)) state$module <- import_python_side()
  state$module
}

import_python_side <- function() {
  if (!reticulate::py_available() && reticulate::virtualenv_exists(default_environment)) {
    # Only a hint, so that the user's own choice of Python wins.
    reticulate::use_virtualenv(default_environment, required = FALSE)
  }
  module <- tryCatch(
    {
      # Given the top-level name, reticulate prefers a Python that has the package.
      reticulate::import("podag_stats")
      reticulate::import("podag_stats._for_r")
    },
    error = function(error) {
      python <- if (reticulate::py_available()) reticulate::py_config()$python else "Python"
      abort(
        "Cannot load the Python package podag_stats in ", python, ": ", sub("\n.*", "", conditionMessage(error)),
        "\nRun install_podag(\"<folder or git URL of podag_stats>\"), or set RETICULATE_PYTHON to a Python ",
        "that has it. Then restart R."
      )
    }
  )
  if (!identical(module$PROTOCOL, protocol)) {
    abort(
      "The R package podag and the Python package podag_stats come from releases that do not fit together. ",
      "Install both from one source (see ?install_podag), and restart R."
    )
  }
  module
}

run_python <- function(task, ...) {
  arguments <- list(...)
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

#' Set up the Python side
#'
#' `install_podag()` installs the Python package `podag_stats` into a virtual environment, where podag then
#' finds it. `podag_available()` starts Python and says whether the package can be used.
#'
#' To use a Python that already has the package, set the environment variable `RETICULATE_PYTHON` before the
#' first fit instead. An R session keeps the first Python that it starts.
#'
#' @param source Where `podag_stats` comes from: the folder that holds its `pyproject.toml`, a wheel, or the URL
#'   of its git repository. It is not on PyPI, so a bare name is refused.
#' @param envname The name or path of the virtual environment, which is made if need be. podag looks only for
#'   the default; select another with [reticulate::use_virtualenv()].
#' @param python The Python, 3.10 or later, from which a new environment is made. By default reticulate chooses.
#' @return `install_podag()` returns the path of the environment's Python, invisibly. `podag_available()`
#'   returns `TRUE` or `FALSE`.
#' @examples
#' \dontrun{
#' install_podag("~/podag_stats")
#' podag_available()
#' }
#' @export
install_podag <- function(source, envname = "r-podag", python = NULL) {
  requirement <- pip_requirement(if (!missing(source)) source)
  if (!reticulate::virtualenv_exists(envname)) {
    reticulate::virtualenv_create(envname, python = python, packages = FALSE)
  }
  python <- reticulate::virtualenv_python(envname)
  if (system2(python, c("-m", "pip", "install", "--upgrade", shQuote(requirement)), env = own_libraries(python)) != 0) {
    abort("pip could not install ", requirement, " for ", python, "; its messages above say why.")
  }
  message("Installed podag_stats for ", python, ".", if (reticulate::py_available()) " Restart R to use it.")
  invisible(python)
}

#' @rdname install_podag
#' @export
podag_available <- function() {
  tryCatch(!is.null(python_side()), podag_error = function(error) FALSE)
}

# On Linux, R puts the system's libraries first. A Python from pyenv then loads the system's libpython, and
# loses its ssl module.
own_libraries <- function(python) {
  inherited <- Sys.getenv("LD_LIBRARY_PATH")
  if (Sys.info()[["sysname"]] != "Linux" || !nzchar(inherited)) return(character())
  prefix <- system2(python, c("-c", shQuote("import sys; print(sys.base_prefix)")), stdout = TRUE)
  paste0("LD_LIBRARY_PATH=", shQuote(paste0(prefix, "/lib:", inherited)))
}

# Always an absolute path or a URL: pip would look a bare word up on PyPI, where anyone can take the name.
pip_requirement <- function(source) {
  if (is.character(source) && length(source) == 1 && !is.na(source)) {
    is_archive <- grepl("\\.(whl|zip|tar\\.gz)$", source)
    if (grepl("^(git\\+)?(https?|ssh|file)://", source)) {
      return(if (is_archive || startsWith(source, "git+")) source else paste0("git+", source))
    }
    if (grepl("^[[:alnum:]_.-]+@[[:alnum:].-]+:", source)) {
      return(paste0("git+ssh://", sub(":", "/", source, fixed = TRUE)))
    }
    if (file.exists(if (is_archive) source else file.path(source, "pyproject.toml"))) {
      return(normalizePath(source))
    }
  }
  abort(
    "source must be the folder of podag_stats (the one with pyproject.toml), a wheel or a git URL",
    if (!is.null(source)) paste0("; got ", shown(source)), ". The package is not on PyPI."
  )
}
