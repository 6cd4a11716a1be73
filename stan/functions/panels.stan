// Anchored coordinates for a grid of periods by domains, all as amplitudes of waves. `anchor` is what the
// regression leaves of each domain's rough log rate, and `measured` is its precision. The level that the
// domains share comes first (its season, then its trend), and then each domain's own part given it.

// Columns: each wave's rough common level, and the precision of that.
matrix common_anchor(matrix anchor, matrix measured, matrix own_precision) {
  matrix[rows(anchor), cols(anchor)] weight = own_precision .* measured ./ (own_precision + measured);
  vector[rows(anchor)] precision = weight * ones_vector(cols(anchor));
  return append_col(((weight .* anchor) * ones_vector(cols(anchor))) ./ precision, precision);
}

// The amplitudes of the yearly harmonics, from what the trend is too smooth to explain.
vector anchored_season_lp(vector z, real scale, matrix season_waves, matrix common, vector trend_precision) {
  int S = rows(z);
  vector[rows(common)] beside_trend = trend_precision .* common[ : , 2] ./ (trend_precision + common[ : , 2]);
  vector[S] precision = square(season_waves)' * beside_trend + 1e-12;
  return anchored_lp(z, zeros_vector(S), rep_vector(inv_square(scale), S),
                     (season_waves' * (beside_trend .* common[ : , 1])) ./ precision, precision);
}

matrix anchored_grid_lp(vector z, matrix prior_precision, matrix anchor, matrix measured) {
  return to_matrix(anchored_lp(z, zeros_vector(rows(z)), to_vector(prior_precision), to_vector(anchor),
                               to_vector(measured)), rows(anchor), cols(anchor));
}
