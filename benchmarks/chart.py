"""The README's chart."""

_INK, _WIN, _LOSS = "#444444", "#2b6cb0", "#c05621"


def draw(outcomes: dict[str, tuple[float, str]], path: str) -> None:
    """A bar for each workload, from its ratio and the name of its fastest peer."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    order = sorted(outcomes, key=outcomes.__getitem__)
    ratios = [outcomes[title][0] for title in order]
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "fastvi", "font.size": 10, "text.color": _INK}):
        figure = Figure(figsize=(7.5, 0.8 + 0.27 * len(order)), layout="constrained")
        axes = figure.subplots()
        colours = [_WIN if ratio >= 1 else _LOSS for ratio in ratios]
        axes.barh(order, [ratio - 1 for ratio in ratios], left=1, height=0.65, color=colours)
        labels = [f"{ratio:.3g}x {outcomes[title][1]}" for title, ratio in zip(order, ratios, strict=True)]
        for place, (ratio, label) in enumerate(zip(ratios, labels, strict=True)):
            axes.annotate(label, (max(ratio, 1), place), (4, 0), textcoords="offset points", va="center")
        axes.axvline(1, color=_INK, linewidth=0.8)
        axes.set_xscale("log")
        axes.set_xlim(min(1, 0.8 * ratios[0]), 7 * ratios[-1])
        axes.xaxis.set_major_formatter("{x:g}x")
        axes.set_xlabel("The peer's time over fastvi's (log scale)", color=_INK)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(colors=_INK)
        axes.tick_params(axis="y", length=0)
        figure.savefig(path, metadata={"Date": None} if path.endswith(".svg") else None)
