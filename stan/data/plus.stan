// Centres of the priors, from the data, so that units change nothing.
real typical_log_n;
real log_unit_cv2;
real log_c_centre;
// Aggregates from another source, whose variances are known.
vector[A] total_y;
vector<lower=0>[A] total_se;
// Each direct estimate's place in cv2, or V + 1 where it has none.
array[M] int<lower=1, upper=V + 1> own_cv2;
// 1 where the estimate is linked to the surprise in its cv2, and otherwise 0.
vector<lower=0, upper=1>[M] has_cv2;
