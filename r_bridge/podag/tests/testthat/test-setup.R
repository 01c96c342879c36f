test_that("pip is given a path or a URL, never a name", {
  for (source in list("podag_stats", "podag-stats>=0.1", "--pre", tempdir(), NA_character_, 1)) {
    expect_refused(install_podag(source), "not on PyPI")
  }
  expect_refused(install_podag(), "not on PyPI")

  dir.create(folder <- tempfile("with space"))
  file.create(file.path(folder, "pyproject.toml"))
  expect_equal(pip_requirement(folder), normalizePath(folder))
  expect_equal(pip_requirement("https://example.org/a/b.git"), "git+https://example.org/a/b.git")
  expect_equal(pip_requirement("git@example.org:a/b.git"), "git+ssh://git@example.org/a/b.git")
  expect_equal(pip_requirement("https://example.org/b.whl"), "https://example.org/b.whl")
})

test_that("without Python, loading works and a fit says what to do", {
  output <- in_new_session(c(
    sprintf("Sys.setenv(RETICULATE_PYTHON = %s)", deparse(tempfile())),
    "cat('available:', podag_available(), '\\n')",
    "tryCatch(podag(mpg ~ wt, mtcars), podag_error = conditionMessage)"
  ))
  expect_match(output, "available: FALSE", all = FALSE)
  expect_match(output, "install_podag", all = FALSE)
})

test_that("the Python side may be newer than the R package, but not older", {
  expect_true(fits_together(list(PROTOCOL = protocol, VERSION = "99.0.0")))
  expect_false(fits_together(list(PROTOCOL = protocol, VERSION = "0.2.0")))
  expect_false(fits_together(list(PROTOCOL = protocol)))
  expect_false(fits_together(list(PROTOCOL = protocol + 1L, VERSION = "99.0.0")))
})
