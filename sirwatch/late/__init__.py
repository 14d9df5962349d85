"""Late reports: from `vintages` to `completeness`, each report's `shares` and the `nowcast`."""
