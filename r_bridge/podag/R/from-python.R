# Build ordinary R objects from the plain values that Python returns.

receive_table <- function(columns) {
  list2DF(lapply(columns, function(column) {
    values <- rep(as.vector(NA, column$mode), length(column$missing))
    values[!as.logical(column$missing)] <- as.vector(unlist(column$values), column$mode)
    values
  }))
}

receive_fit <- function(value, data, methods, call) {
  layers <- receive_table(value$layers)
  variables <- layers$variable
  copies <- lapply(value$copies, as.character)
  fit <- list(
    edges = receive_table(value$edges),
    layers = stats::setNames(layers$layer, variables),
    screening = lapply(value$screening, function(kept) stats::setNames(lapply(kept, as.character), variables)),
    copies = stats::setNames(lapply(copies, `[`, -1), vapply(copies, `[`, "", 1)),
    settings = value$settings,
    n_tests = value$n_tests,
    rows_used = value$rows_used,
    cautions = as.character(value$cautions),
    data = if (!is.null(data) && nrow(data) > 0) used_columns(as_table(data), variables),
    json = value$json,
    call = call,
    methods = methods,
    text = value[c("headline", "summary")]
  )
  structure(fit, class = "podag")
}

# By position, since R cannot index by the name "".
used_columns <- function(data, variables) {
  stats::setNames(data[match(variables, names(data))], variables)
}
