int<lower=1> N;                   // domain cells, sampled or not
int<lower=1> P;
matrix[N, P] design;
vector[N] log_offset;             // includes the pooled log rate where there is an intercept
