int<lower=1, upper=3> L;          // levels with a direct estimate; the first is the domains
array[M] int<lower=1, upper=L> level;
array[N] int<lower=1, upper=M> own;       // a domain's own direct estimate; any, if it has none
vector[N] count_noise;            // about 1 / y
vector[M] excess_anchor;          // about exp(phi^2) - 1, from the reported variance
vector[M] excess_weight;          // how closely that fixes log phi, per unit of a
