int<lower=1, upper=3> L;          // levels with a direct estimate; the first is the domains
array[M] int<lower=1, upper=L> level;
array[N] int<lower=1, upper=M> own;       // a domain's own direct estimate; any, if it has none
vector[N] count_noise;            // about 1 / y
matrix[M, 3] phi_anchor;          // a rough log phi from the reported variance, in terms of 1, log b and 1 / b
vector[M] phi_anchor_precision;   // its precision, per unit of a
