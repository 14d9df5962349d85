"""The quick part of the gauntlet: real series that end on something odd."""

from trials import gauntlet, places


def test_few_answers_are_grossly_wrong_and_no_end_is_false(published, monkeypatch):
    monkeypatch.setattr(places, "source", published)
    cuts = [cut for cut in gauntlet.draw_cuts(places.not_counted(), 96, seed=0) if cut.odd]
    found = gauntlet.summary(gauntlet.run(cuts, samples=100))
    assert found["cuts"] == 48
    assert found["false end"] == found["refused"] == 0
    # At the whole study's rate of about 1%, there would be more once in eighty such samples.
    assert found["gross miss"] <= 2
    assert found["90% covers, 1 week"] > 0.9 - 4 * (0.9 * 0.1 / 48) ** 0.5
