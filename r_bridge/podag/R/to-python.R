# Turn R's values into the text, lists and bytes that cross unharmed. A named list says what it `is`.

shown <- function(value) {
  strtrim(deparse(value, nlines = 1), 60)
}

utf8 <- function(text) {
  text <- as.character(text)
  # R cannot translate undeclared bytes in the C locale, nor those of a file read in the wrong encoding.
  stuck <- Encoding(text) == "bytes" | (Encoding(text) == "unknown" & is.na(iconv(text, "", "UTF-8")))
  Encoding(text[stuck]) <- if (any(stuck)) "UTF-8" else "unknown"
  text <- enc2utf8(text)
  invalid <- !validUTF8(text)
  text[invalid] <- iconv(text[invalid], "latin1", "UTF-8")
  text
}

send_matrix <- function(values, n_rows = NROW(values), n_columns = NCOL(values)) {
  bytes <- writeBin(as.double(values), raw(), endian = "little")
  list(is = "matrix", values = bytes, n_rows = n_rows, n_columns = n_columns)
}

as_table <- function(data, argument = "data") {
  if (is.matrix(data)) {
    data <- as.data.frame(unclass(data), stringsAsFactors = FALSE)
  }
  if (!is.data.frame(data)) {
    abort(argument, " must be a data frame, a tibble or a matrix; got ", class(data)[1], ".")
  }
  if (is.null(names(data)) || anyNA(names(data))) {
    abort("Some columns of ", argument, " have no name. Give each column its own name.")
  }
  # A plain data frame, so that a saved fit needs no package to read it.
  columns <- lapply(data, identity)
  structure(columns, names = utf8(names(data)), row.names = .set_row_names(nrow(data)), class = "data.frame")
}

column_kind <- function(column) {
  if (inherits(column, c("Date", "POSIXt", "difftime"))) return("date")
  if (!is.atomic(column) || length(column) != NROW(column)) return("other")
  if (is.factor(column)) return(if (is.ordered(column)) "ordered" else "factor")
  switch(typeof(column), double = , integer = "number", logical = "logical", character = "text", "other")
}

send_frame <- function(data, argument = "data") {
  if (is.null(data)) return(NULL)
  data <- as_table(data, argument)
  kinds <- vapply(data, column_kind, "", USE.NAMES = FALSE)
  columns <- unclass(data)
  others <- list()
  for (j in which(kinds != "number")) {
    labels <- character()
    if (kinds[j] %in% c("date", "other")) {
      columns[[j]] <- double(nrow(data))
    } else if (kinds[j] != "logical") {
      text <- if (kinds[j] == "text") columns[[j]] else levels(columns[[j]])
      # addNA() makes NA a level of its own, and that is the user's decision to keep.
      labels <- if (kinds[j] == "text") utf8(text) else utf8(replace(text, is.na(text), "<NA>"))
      cells <- if (kinds[j] == "text") labels else labels[as.integer(columns[[j]])]
      labels <- unique(labels[!is.na(labels)])
      columns[[j]] <- match(cells, labels)
    }
    others[[length(others) + 1]] <- list(index = j - 1L, kind = kinds[j], levels = as.list(labels))
  }
  values <- send_matrix(unlist(lapply(columns, as.double), use.names = FALSE), nrow(data), ncol(data))
  list(is = "frame", values = values, names = as.list(names(data)), others = others)
}

send_names <- function(names, argument) {
  if (is.null(names)) return(NULL)
  if (!(is.character(names) || is.factor(names)) || anyNA(names)) {
    abort(argument, " must be names of columns, in quotes and without NA; got ", shown(names), ".")
  }
  as.list(utf8(names))
}

send_name <- function(name, argument) {
  if (length(name) != 1) abort(argument, " must be the name of one column; got ", shown(name), ".")
  send_names(name, argument)[[1]]
}

send_spec <- function(spec) {
  if (is.data.frame(spec) || is.matrix(spec)) {
    abort(
      "The layers come first and the data second, as in podag(y ~ x, data). A table of layers becomes a spec ",
      "with setNames(table$layer, table$variable)."
    )
  }
  if (is.call(spec)) {
    # deparse() breaks a long formula into lines, but only between terms.
    spec <- paste(trimws(deparse(spec, width.cutoff = 500L, backtick = TRUE), "left"), collapse = "")
  }
  if (is.character(spec) && length(spec) == 1 && !is.na(spec)) {
    return(sub("^\\s*~", "", utf8(spec))) # R writes a single layer as ~ a + b
  }
  numbers <- if (is.list(spec) && all(lengths(spec) == 1)) unlist(unname(spec)) else spec
  if (!is.null(names(spec)) && (is.numeric(numbers) || is.ordered(spec))) {
    return(list(is = "layers", names = send_names(names(spec), "The names of spec"), numbers = send_matrix(numbers)))
  }
  if (is.list(spec)) {
    return(lapply(unname(spec), function(layer) as.list(send_names(layer, "Each layer of spec"))))
  }
  abort(
    "spec must be a formula such as y1 + y2 ~ x1 + x2, its text, a list of vectors of names (earliest first), ",
    "or a named vector of layer numbers; got ", shown(spec), "."
  )
}

send_pairs <- function(pairs, argument) {
  if (is.data.frame(pairs) || is.matrix(pairs)) {
    pairs <- as_table(pairs, argument)
    if (all(c("source", "target") %in% names(pairs))) pairs <- pairs[c("source", "target")]
    if (ncol(pairs) != 2) abort(argument, " must have two columns, source and target; it has ", ncol(pairs), ".")
    return(Map(list, send_names(pairs[[1]], argument), send_names(pairs[[2]], argument)))
  }
  if (is.call(pairs)) abort(argument, " must be pairs of names, as in list(c(\"x\", \"y\")), not a formula.")
  if (is.list(pairs)) lapply(unname(pairs), send_names, argument) else send_names(pairs, argument)
}

send_graph <- function(graph, argument) {
  if (is.null(graph)) return(NULL)
  if (inherits(graph, "igraph")) graph <- igraph::as_adjacency_matrix(graph, sparse = FALSE)
  if (!is.matrix(graph) || is.character(graph)) {
    pairs <- send_pairs(graph, argument)
    if (!is.list(graph) && !is.matrix(graph)) pairs <- list(pairs)
    if (any(lengths(pairs) != 2)) abort(argument, " must hold pairs of names, each a source and a target.")
    if (is.data.frame(graph) && is.logical(graph[["directed"]])) {
      pairs <- c(pairs, lapply(pairs[!graph[["directed"]]], rev))
    }
    return(list(is = "graph", nodes = list(), pairs = pairs))
  }
  nodes <- colnames(graph)
  if (is.null(nodes) || !identical(rownames(graph), nodes) || anyNA(graph)) {
    abort(argument, " must have the same names for its rows, the sources, and its columns, the targets, and no NA.")
  }
  ends <- matrix(nodes[which(graph != 0, arr.ind = TRUE)], ncol = 2)
  list(is = "graph", nodes = send_names(nodes, argument), pairs = send_pairs(ends, argument))
}

# Python checks each option's value. Here is only what it cannot see: reticulate turns NA into True.
send_option <- function(value, argument) {
  if (is.null(value) || inherits(value, "python.builtin.object")) return(value)
  if (inherits(value, "podag_method")) return(send_method(value))
  if (is.function(value)) {
    abort(argument, " is a function. Give a word in quotes or, for a screen or test, a call such as screen_lasso().")
  }
  if (!is.atomic(value) || length(value) != 1 || is.na(value)) {
    abort(argument, " must be a single value other than NA; got ", shown(value), ".")
  }
  if (is.character(value) || is.factor(value)) utf8(value) else as.vector(value)
}

send_options <- function(...) {
  options <- list(...)
  Map(send_option, options, names(options))
}

send_method <- function(method) {
  options <- if (method$name == "oracle") list(dag = method$options$dag) else do.call(send_options, method$options)
  c(list(is = "method", name = method$name), options)
}

send_fit <- function(fit) {
  if (!inherits(fit, "podag")) abort("fit must come from podag(); got ", class(fit)[1], ".")
  methods <- lapply(c(screen = "screen", test = "test"), function(part) {
    method <- fit$methods[[part]]
    if (!is.character(method) && is_alive(method)) send_option(method, part)
  })
  c(list(is = "result", text = fit$json, data = send_frame(fit$data)), methods)
}

# A Python object of the user's own does not outlive the R session.
is_alive <- function(method) {
  handle <- if (inherits(method, "podag_method")) method$options$regressor else method
  !inherits(handle, "python.builtin.object") || !reticulate::py_is_null_xptr(handle)
}
