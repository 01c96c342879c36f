# Write the R package's vignette as FOLDER/podag_from_r.md, with its figures.
# Usage: Rscript r_bridge/render_vignette.R FOLDER, with a Python that has podag_stats first on the PATH.

folder <- commandArgs(trailingOnly = TRUE)
if (length(folder) != 1 || !dir.exists(folder)) stop("Give the folder to write to.", call. = FALSE)
script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
package <- file.path(dirname(gsub("~+~", " ", script, fixed = TRUE)), "podag")
if (!nzchar(Sys.getenv("RETICULATE_PYTHON"))) Sys.setenv(RETICULATE_PYTHON = Sys.which("python3"))

dir.create(work <- tempfile())
install.packages(package, lib = work, repos = NULL, type = "source", quiet = TRUE)
.libPaths(c(work, .libPaths()))
stopifnot(podag::podag_available(), requireNamespace("qtl", quietly = TRUE))

source <- file.path(work, "podag_from_r.Rmd")
stopifnot(file.copy(file.path(package, "vignettes", "podag.Rmd"), source))
format <- rmarkdown::github_document(html_preview = FALSE)
page <- rmarkdown::render(source, format, envir = new.env(), quiet = TRUE)
stopifnot(file.copy(c(page, file.path(work, "podag_from_r_files")), folder, recursive = TRUE))
