// CS+ and MV+ as docs/plus-models.md gives them, written plainly, with no jumps. It checks the solver.
functions {
  real link_variance(int family, real linearised) {
    return family == 1 ? linearised : log1p(linearised);
  }

  // The family is 1 for a level, 2 for an amount and 3 for a share. Terms in y alone are in `saturated`.
  vector half_deviance(int family, vector y, vector linked, real b, vector saturated) {
    if (family == 1) {
      return 0.5 * square(y - linked);
    }
    if (family == 2) {
      return (1 + 1 / b) * (saturated - y .* linked + (y + b) .* log(exp(linked) + b));
    }
    return saturated - y .* linked + log1p_exp(linked);
  }

  matrix root(matrix covariance) {
    return cholesky_decompose(add_diag(covariance, 1e-10));
  }
}
data {
  int D;
  int T;
  int M;
  int K;
  int family;
  real rarity;
  real baseline;
  array[M] int cell;              // in the grid, counted down each area's periods
  array[M] int area;
  vector[M] y;
  vector[M] saturated;
  vector[M] dispersion;
  vector[M] degrees;
  vector[M] power;
  vector[M] surprise;
  matrix[T * D, K] design;        // predictors, size, squares, regions and spatial patterns
  array[K] int spread_of;         // each coefficient's standard deviation, among the parameters
  matrix[T, T] lag;               // in years, as is `walk`
  matrix[T, T] walk;
  matrix[T, T] yearly;            // zeros where there are no seasons
  vector[D] smallness;
  vector[D] doubt;
  vector[D] revealing;
  vector[D] bend;
  vector[D] usual_error;
  vector[D] census_error;
  vector[D] noisiness_spread;
  int H;
  vector[H] middle;
  vector[H] spread;
  int A;                          // direct totals
  matrix[A, T * D] members;
  vector[A] total;
  vector[A] total_se;
}
parameters {
  vector[H] z;
  vector[K] z_coefficient;
  vector[T] z_level;
  vector[D] z_noisiness;
  vector[D] z_lasting;
  matrix[T, D] z_movement;
  matrix[T, D] z_chance;
  matrix[T, D] z_error;
}
transformed parameters {
  vector[T * D] linked;
  vector[T * D] lasting_error;
  vector[D] new_noise;
  vector[H] h = middle + spread .* z;
  {
    real tau = exp(h[1]);
    real by_size = h[2];
    real chance = exp(h[3]);
    real scale = exp(h[4]);
    real understatement = h[5];
    real kappa = tanh(h[6]);
    real tau_drift = exp(h[7]);
    real tau_fresh = exp(h[8]);
    real rho = inv_logit(h[9]);
    real moves_by_size = h[10];
    real level_step = exp(h[11]);
    real level_fresh = exp(h[12]);
    real carry = 0.95 * inv_logit(h[13]);
    real rho_error = inv_logit(h[14]);
    real common_season = exp(h[15]);
    real own_season = exp(h[16]);

    matrix[T, T] lasting = exp(lag * log(rho_error));
    vector[T] level = root(4 + add_diag(square(level_step) * walk + square(common_season) * yearly,
                                        square(level_fresh))) * z_level;
    matrix[T, D] movement = root(add_diag(square(tau_drift) * exp(lag * log(rho)) + square(own_season) * yearly,
                                          square(tau_fresh))) * z_movement;
    matrix[T, D] by_chance = root(add_diag(carry * lasting, 1 - carry)) * z_chance;
    matrix[T, D] errors = root(lasting) * z_error;
    vector[D] noise = scale * exp(understatement * doubt + noisiness_spread .* z_noisiness)
                      .* (1 - square(kappa) * revealing);
    matrix[T, D] own;
    for (d in 1 : D) {
      real q = link_variance(family, square(chance) * census_error[d]);
      real e = carry * link_variance(family, noise[d] * usual_error[d]);
      own[ : , d] = level + tau * exp(by_size * smallness[d]) * z_lasting[d]
                    + exp(moves_by_size * smallness[d]) * movement[ : , d]
                    + sqrt(q) * by_chance[ : , d] - bend[d] * q / 2;
      errors[ : , d] = sqrt(e) * errors[ : , d] - bend[d] * e / 2;
    }
    linked = baseline + to_vector(own) + design * (exp(h[spread_of]) .* z_coefficient);
    lasting_error = to_vector(errors);
    new_noise = (1 - carry) * noise;
  }
}
model {
  z ~ std_normal();
  z_coefficient ~ std_normal();
  z_level ~ std_normal();
  z_noisiness ~ std_normal();
  z_lasting ~ std_normal();
  to_vector(z_movement) ~ std_normal();
  to_vector(z_chance) ~ std_normal();
  to_vector(z_error) ~ std_normal();

  vector[M] s = dispersion .* new_noise[area];
  vector[M] d = half_deviance(family, y, linked[cell] + lasting_error[cell] + tanh(h[6]) * surprise, rarity, saturated);
  target += -power .* log(s) - (degrees + power) .* log1p(d ./ (s .* degrees));
  if (A > 0) {
    total ~ normal(members * (family == 1 ? linked : family == 2 ? exp(linked) : inv_logit(linked)), total_se);
  }
}
