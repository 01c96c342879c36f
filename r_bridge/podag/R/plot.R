#' Draw the graph or its effects
#'
#' `plot()` draws the graph, with its layers as bands. `plot_effects()` draws a curve for each edge of an additive
#' fit, and otherwise a forest plot. Both draw an image on the current device; for vector graphics, give a `file`.
#'
#' @param x,fit A fit from [podag()].
#' @param variables The names of some variables, to show only them and their neighbours.
#' @param kind `"graph"` for boxes and arrows, or `"matrix"` for sources by targets. `"auto"` takes the matrix
#'   for a large graph.
#' @param effects The table from [effects.podag()], to colour edges by their sign.
#' @param stability The table from [stability()], to draw frequent edges thicker.
#' @param truth A true graph, in any form that [test_oracle()] takes, to mark the right, wrong and missed edges.
#' @param file A path that ends in a format such as `.pdf`, `.svg` or `.png`, to write the figure there instead.
#' @param ... No others are taken.
#' @inheritParams effects.podag
#' @return The fit, invisibly.
#' @examplesIf podag_available()
#' fit <- podag(mpg + qsec ~ wt + hp, mtcars)
#' plot(fit, effects = effects(fit))
#' plot_effects(fit)
#' @export
plot.podag <- function(x, variables = NULL, kind = "auto", effects = NULL, stability = NULL, truth = NULL,
                       file = NULL, ...) {
  refuse_extras(...)
  draw(
    "plot", x, file,
    variables = send_names(variables, "variables"), kind = send_option(kind, "kind"),
    effects = send_frame(effects, "effects"), stability = send_frame(stability, "stability"),
    truth = send_graph(truth, "truth")
  )
}

#' @rdname plot.podag
#' @export
plot_effects <- function(fit, data = NULL, variables = NULL, level = 0.95, file = NULL) {
  draw(
    "plot_effects", fit, file,
    data = send_frame(data), variables = send_names(variables, "variables"), level = send_option(level, "level")
  )
}

draw <- function(task, fit, file, ...) {
  if (is.null(file)) {
    room <- graphics::par("fin")
    show_image(run_python(task, fit = send_fit(fit), file = NULL, room = room, dpi = resolution(), ...))
  } else {
    if (!is.character(file)) abort("file must be a path; got ", shown(file), ".")
    file <- send_option(path.expand(file), "file")
    run_python(task, fit = send_fit(fit), file = file, room = NULL, dpi = NULL, ...)
  }
  invisible(fit)
}

# Twice a bitmap's own resolution scales down cleanly. A vector device reports 72, and will be printed.
resolution <- function() {
  if (grepl("pdf|svg|postscript|cairo_ps", names(grDevices::dev.cur()))) return(300)
  2 * grDevices::dev.size("px")[1] / grDevices::dev.size("in")[1]
}

show_image <- function(image) {
  pixels <- readBin(image$rgba, "integer", n = prod(image$shape), endian = "little")
  raster <- structure(pixels, dim = image$shape, class = "nativeRaster", channels = 4L)
  old <- graphics::par(mar = c(0, 0, 0, 0))
  on.exit(graphics::par(old))
  graphics::plot.new()
  # A fixed aspect keeps the picture's shape when a window is resized.
  room <- graphics::par("pin") / 2
  graphics::plot.window(c(-1, 1) * room[1], c(-1, 1) * room[2], xaxs = "i", yaxs = "i", asp = 1)
  half <- image$inches / 2
  graphics::rasterImage(raster, -half[1], -half[2], half[1], half[2])
}
