#' Set up the Python side
#'
#' `install_podag()` installs the Python package `podag_stats` into a virtual environment, where podag then
#' finds it. `podag_available()` says whether the package can be used, and starts Python only if it can.
#'
#' @section Which Python is used:
#' An R session keeps the first Python that it starts. Until then, a Python that you name with the environment
#' variable `RETICULATE_PYTHON` or with [reticulate::use_python()] or its relatives always wins. Otherwise podag
#' takes the first of these that has `podag_stats`: the one that reticulate would choose, such as a `.venv` in
#' the working folder; the environment `r-podag`; and the Python on the `PATH`.
#'
#' @param source Where `podag_stats` comes from: the folder that holds its `pyproject.toml`, a wheel, or the URL
#'   of its git repository. It is not on PyPI, so a bare name is refused.
#' @param envname The name or path of the virtual environment, which is made if need be. podag looks only for
#'   the default; select another with [reticulate::use_virtualenv()]. If its Python is too old, it is made
#'   anew, provided that it is the default or holds no packages.
#' @param python The Python, 3.10 or later, from which a new environment is made. By default one is looked for.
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
  if (!reticulate::virtualenv_exists(envname) || !is_recent(environment_python(envname))) {
    python <- recent_python(python)
    if (reticulate::virtualenv_exists(envname)) remove_outdated(envname)
    reticulate::virtualenv_create(envname, python = python, packages = FALSE)
  }
  python <- environment_python(envname)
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

environment_python <- function(envname) path.expand(reticulate::virtualenv_python(envname))

is_recent <- function(python) holds_in(python, "sys.version_info >= (3, 10)")

recent_python <- function(python) {
  # Later releases of reticulate can search the whole machine, and take a version such as "3.12" for a Python.
  search <- function(version) tryCatch(from_reticulate("virtualenv_starter")(version), error = function(error) NULL)
  candidates <- if (is.null(python)) {
    c(search(">=3.10"), Sys.which(c("python3", "python", paste0("python3.", 20:10))))
  } else if (grepl("^[0-9.><=!,]+$", python)) {
    search(python)
  } else {
    c(path.expand(python[file.exists(python)]), Sys.which(python))
  }
  found <- Find(is_recent, unname(candidates))
  if (is.null(found)) {
    problem <- if (is.null(python)) "none was found" else paste(python, "is older or does not run")
    abort(
      "podag_stats needs Python 3.10 or later, and ", problem, ". Nothing was changed. Give the path of one, as in ",
      "install_podag(source, python = \"/usr/bin/python3.12\"); reticulate::install_python() can install one."
    )
  }
  found
}

remove_outdated <- function(envname) {
  root <- dirname(dirname(environment_python(envname)))
  installed <- basename(Sys.glob(file.path(root, c("lib/*", "Lib"), "site-packages", "*-info")))
  if (envname != default_environment && !all(grepl("^(pip|setuptools|wheel|pkg_resources)-", installed))) {
    abort(
      "The Python of the environment ", envname, " is older than 3.10 or does not run, and it holds other packages. ",
      "Give another envname, or delete it with reticulate::virtualenv_remove(", deparse(envname), ")."
    )
  }
  message("Making the environment ", envname, " anew, as its Python is older than 3.10 or does not run.")
  reticulate::virtualenv_remove(envname, confirm = FALSE)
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
