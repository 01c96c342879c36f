#' Genotypes in PLINK files, and cis windows
#'
#' `read_plink()` opens a PLINK `.bed` file, with the `.bim` and `.fam` files of the same name. Pass the answer to
#' [podag()] in a list with the other tables, which are matched to it by sample name. A genotype is the number of
#' copies of the first allele in the `.bim` file, and a missing call gets its marker's mean.
#'
#' The genotypes stay on disk. The answer, and any fit made from it, holds only the path, so it survives
#' [saveRDS()] for as long as the files stay where they are.
#'
#' `nearby()` states, for the `likely` of [podag()], the pairs of an earlier and a later variable that lie close
#' together on the genome. A variable with no position is near nothing.
#'
#' @param path The `.bed` file, or the name that the three files share.
#' @param positions A data frame with the columns `chromosome` and `position`, and the variables as its row names or
#'   in a column `variable`. Where a gene has `start` and `end` in place of a position, their midpoint is used.
#' @param distance The farthest that two variables of a pair lie apart, in the units of the positions.
#' @return `read_plink()` returns a description of the files. `rownames()` and `$index` give its samples,
#'   `colnames()` and `$columns` its markers, and `$positions` each marker's `chromosome`, `position`,
#'   `counted_allele` and `other_allele`. `nearby()` returns a description of the windows.
#' @examples
#' \dontrun{
#' genotypes <- read_plink("geno.bed")
#' positions <- rbind(genotypes$positions[c("chromosome", "position")], gene_positions)
#' podag(
#'   list(colnames(genotypes), colnames(expression)), list(genotypes, expression),
#'   likely = nearby(positions, 50000), within = 2, fdr = 0.05, hidden = "auto"
#' )
#' }
#' @export
read_plink <- function(path) {
  if (!is.character(path)) abort("path must be the name of a .bed file; got ", shown(path), ".")
  structure(run_python("open_plink", path = send_option(path.expand(path), "path")), class = "podag_plink")
}

#' @rdname read_plink
#' @export
nearby <- function(positions, distance) {
  positions <- as_table(positions, "positions")
  if ("variable" %in% names(positions)) {
    positions <- new_table(as.list(positions), as.character(positions$variable))
  }
  if (!is.character(attr(positions, "row.names"))) {
    abort("positions must name the variables, in its row names or in a column called variable.")
  }
  structure(list(positions = positions, distance = distance), class = "podag_nearby")
}

#' @export
`$.podag_plink` <- function(x, name) {
  if (!name %in% c("index", "columns", "positions")) return(x[[name]])
  part <- run_python("plink_part", path = x[["path"]], part = name)
  if (name != "positions") return(as.character(part))
  positions <- receive_table(part)
  new_table(as.list(positions[-1]), positions[[1]])
}

#' @export
dim.podag_plink <- function(x) x[["shape"]]

#' @export
dimnames.podag_plink <- function(x) list(x$index, x$columns)

#' @export
print.podag_plink <- function(x, ...) {
  cat("<", nrow(x), " samples by ", ncol(x), " markers in ", x$path, ">\n", sep = "")
  invisible(x)
}

#' @export
print.podag_nearby <- function(x, ...) {
  cat("<pairs within ", format(x$distance), " of each other, among ", nrow(x$positions), " positions>\n", sep = "")
  invisible(x)
}

is_plink <- function(value) inherits(value, "podag_plink")

send_likely <- function(likely, argument) {
  if (!inherits(likely, "podag_nearby")) return(send_pairs(likely, argument))
  positions <- send_table(likely$positions, as_categories = FALSE)
  list(is = "nearby", positions = positions, distance = send_option(likely$distance, "distance"))
}
