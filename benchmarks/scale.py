"""How time and memory grow at ten times the domains, months and industries: python -m benchmarks.scale."""

from benchmarks.measure import made_up, print_table, timed_fit

WORK = (
    ("cs", 300, 1, 1),
    ("cs", 3_000, 1, 1),
    ("cs", 50, 1, 10),
    ("cs", 50, 1, 100),
    ("mv", 50, 6, 1),
    ("mv", 50, 60, 1),
    ("mv-plus", 50, 6, 1),
    ("mv-plus", 50, 60, 1),
)


def main() -> None:
    print_table(
        [
            {"Model": model, "Domains": f"{domains:,}", "Months": str(months), "Industries": str(industries)}
            | timed_fit(made_up(domains, months, industries), model)
            for model, domains, months, industries in WORK
        ]
    )


if __name__ == "__main__":
    main()
