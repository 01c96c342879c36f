#' Draw the graph or its effects
#'
#' `plot()` draws the graph, with its layers as bands. `plot_effects()` draws a curve for each edge of an additive
#' fit, and otherwise a forest plot. Both draw an image on the current device; for vector graphics, give a `file`.
#'
#' @param x,fit A fit from [podag()].
#' @param variables The names of some variables, to show only them and their neighbours.
#' @param kind `"graph"` for boxes and arrows, or `"matrix"` for sources by targets. `"auto"` takes the matrix
#'   for a large graph or a dense layer.
#' @param effects The table from [effects.podag()], to colour edges by their sign.
#' @param stability The table from [stability()], to draw frequent edges thicker.
#' @param truth A true graph, in any form that [test_oracle()] takes, to mark the right, wrong and missed edges.
#' @param file A path that ends in a format such as `.pdf`, `.svg` or `.png`, to write the figure there instead.
#' @param main A title.
#' @param labels The text to show in place of a variable's name, as in `c(wt = "Weight (kg)")`.
#' @param layer_names The titles of the layers, earliest first, or some of them by number, as in
#'   `c("1" = "Baseline")`. By default they are the names that the spec gave.
#' @param highlight `c(source, target)`, to pick out the paths through which the source acts, or may act, on the target.
#' @param layout A fit or a list of fits to share a layout with, so that a variable has the same position in
#'   each figure.
#' @param fold The names of the variables whose arrows are written in their targets' boxes, and not drawn as lines.
#'   `TRUE` folds the first layer and the exogenous variables, and `FALSE` none. `"auto"` folds a few variables of the
#'   first layer, such as age and sex, if they have many edges to later layers.
#' @param per The step in a numeric source for which the forest plot states its effects: one for all, or some by
#'   name, as in `c(age = 5)`. `"auto"` takes a power of ten near the source's spread.
#' @param ... No others are taken.
#' @inheritParams effects.podag
#' @return The fit, invisibly.
#' @examplesIf podag_available()
#' fit <- podag(mpg + qsec ~ wt + hp, mtcars)
#' plot(fit, effects = effects(fit))
#' plot(fit, main = "Cars", labels = c(wt = "Weight"), layer_names = c("Design", "Performance"))
#' plot(fit, fold = "hp")
#' plot_effects(fit, per = c(hp = 50))
#' @export
plot.podag <- function(x, variables = NULL, kind = "auto", effects = NULL, stability = NULL, truth = NULL,
                       file = NULL, main = NULL, labels = NULL, layer_names = NULL, highlight = NULL, layout = NULL,
                       fold = "auto", ...) {
  refuse_extras(...)
  fold <- if (length(fold) == 1 && !is.numeric(fold)) send_option(fold, "fold") else send_names(fold, "fold")
  inputs <- list(fit = send_fit(x, with_rows = FALSE), fold = fold)
  draw("plot", file, main, c(inputs, own_arguments(c("x", "file", "main", "fold"))))
  invisible(x)
}

#' @rdname plot.podag
#' @export
plot_effects <- function(fit, data = NULL, variables = NULL, level = 0.95, file = NULL, main = NULL, scale = "data",
                         labels = NULL, per = "auto") {
  per <- if (is.null(names(per))) send_option(per, "per") else send_steps(per)
  inputs <- list(fit = send_fit(fit), data = send_rows(data, fit), per = per)
  draw("plot_effects", file, main, c(inputs, own_arguments(c("file", "main", "per"))))
  invisible(fit)
}

send_steps <- function(per) {
  list(is = "map", keys = as.list(utf8(names(per))), values = lapply(unname(per), send_option, "per"))
}

draw <- function(task, file, main, arguments) {
  if (is.null(file)) {
    top <- if (is.null(main)) 0 else 2 + nchar(gsub("[^\n]", "", as.character(main)[1]))
    old <- graphics::par(mar = c(0, 0, top, 0))
    on.exit(graphics::par(old))
    room <- graphics::par("pin")
    show_image(run_python(task, file = NULL, main = NULL, room = room, dpi = resolution(), arguments = arguments))
    graphics::title(main)
  } else {
    if (!is.character(file)) abort("file must be a path; got ", shown(file), ".")
    file <- send_option(path.expand(file), "file")
    main <- if (!is.null(main)) send_option(as.character(main), "main")
    run_python(task, file = file, main = main, room = NULL, dpi = NULL, arguments = arguments)
  }
}

# Twice a bitmap's own resolution scales down cleanly. A vector device reports 72, and will be printed.
resolution <- function() {
  if (grepl("pdf|svg|postscript|cairo_ps", names(grDevices::dev.cur()))) return(300)
  2 * grDevices::dev.size("px")[1] / grDevices::dev.size("in")[1]
}

show_image <- function(image) {
  pixels <- readBin(image$rgba, "integer", n = prod(image$shape), endian = "little")
  raster <- structure(pixels, dim = image$shape, class = "nativeRaster", channels = 4L)
  graphics::plot.new()
  # A fixed aspect keeps the picture's shape when a window is resized.
  room <- graphics::par("pin") / 2
  graphics::plot.window(c(-1, 1) * room[1], c(-1, 1) * room[2], xaxs = "i", yaxs = "i", asp = 1)
  half <- image$inches / 2
  graphics::rasterImage(raster, -half[1], -half[2], half[1], half[2])
}
