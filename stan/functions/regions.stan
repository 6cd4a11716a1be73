// Takes scores, the spread of the regions' effects, and each domain's rough residual with its precision.
// Gives the effects, anchored on their domains' weighted mean, and placed.
vector anchored_regions(vector z, real spread, vector residual, vector precision,
                        array[] int in_region, array[] int first_in_region) {
  int R = rows(z);
  if (R == 0) {
    return [0]';
  }
  vector[R] evidence = totals(precision, in_region, first_in_region, rep_vector(1e-9, R));
  return anchored(z, zeros_vector(R), rep_vector(inv_square(spread), R),
                  totals(precision .* residual, in_region, first_in_region, zeros_vector(R)) ./ evidence,
                  evidence);
}

// Takes values at the knots, and each domain's knots with their weights. Gives the domains' weighted sums.
// It is csr_matrix_times_vector, which is fifty times slower on stanli.
vector spread_out(vector at_knots, vector knot_weight, array[] int knot, array[] int first_knot) {
  int D = size(first_knot) - 1;
  vector[size(knot) + 1] running = append_row(0, cumulative_sum(knot_weight .* at_knots[knot]));
  return running[first_knot[2 : D + 1]] - running[first_knot[1 : D]];
}
