import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, plots
from lvpca_ref.eeg import electrode_positions


def line(ax, label):
    """The points of a labelled line, without the gaps between variates."""
    (found,) = [line for line in ax.lines if line.get_label().startswith(label)]
    return found.get_xydata()[np.isfinite(found.get_xydata()).all(axis=1)].T


def test_components_are_drawn_with_exactly_their_zeros_marked(model):
    components = [*model.subject_.components, *model.replicate_.components]
    assert all((values == 0).any() for values in components)
    for ax, values in zip(plots.plot_components(model), components, strict=True):
        x, y = line(ax, "component")
        assert_allclose(y, values)
        assert np.array_equal(np.floor(x), np.repeat([0, 1, 2], 12))
        assert np.array_equal(line(ax, "exactly zero")[0], x[values == 0])


def test_a_tick_stands_at_the_time_that_it_names(model):
    (ax,) = plots.plot_components(model, "subject", 1)
    x, times = line(ax, "component")[0], np.concatenate(model.times_)
    named = [float(label.get_text()) for label in ax.get_xticklabels()]
    assert len(set(named)) > 1
    assert_allclose(np.interp(ax.get_xticks(), x, times), named, atol=1e-12)


def test_a_mode_lies_two_standard_deviations_from_the_mean(model):
    ax = plots.plot_mode(model, "replicate", 2)
    plus, minus = line(ax, "+")[1], line(ax, "−")[1]
    assert_allclose((plus + minus) / 2, model.mean_)
    assert np.mean((plus - model.mean_) ** 2) == pytest.approx(4 * model.replicate_.eigenvalues[1])
    assert (plus - minus) @ model.replicate_.components[1] > 0


@pytest.mark.parametrize("as_array", [False, True])
def test_the_fitted_curve_is_the_sum_of_the_models_terms(model, curves, as_array):
    data, subject = (curves.to_array(), 8) if as_array else (curves, "S7")
    ax = plots.plot_fit(model, data, subject, "Cz")
    z, w = model.subject_, model.replicate_
    random = z.scores[7] @ z.components + w.scores[7, 2] @ w.components
    assert_allclose(line(ax, "fitted")[1], model.mean_ + model.replicate_effects_[2] + random)
    assert_allclose(line(ax, "observed")[1], curves.values[7, 2])


def test_variance_scores_and_correlation_show_the_models_numbers(model):
    ax = plots.plot_variance(model)
    fractions = [*model.subject_.fve, *model.replicate_.fve]
    assert_allclose([bar.get_height() for bar in ax.patches], fractions)
    assert line(ax, "replicate, cumulative")[1][-1] == pytest.approx(sum(fractions[2:]))
    points = plots.plot_scores(model, "replicate", (2, 1)).lines[-1].get_xydata()
    assert_allclose(points, model.replicate_.scores.reshape(-1, 2)[:, ::-1])
    assert_allclose(plots.plot_correlation(model).images[0].get_array(), model.rho_)


def test_the_cut_separates_the_most_dissimilar_fifth_of_the_pairs(model):
    ax = plots.plot_dissimilarity(model)
    F = np.sort(model.correlation_.dissimilarity[np.triu_indices(5, 1)])
    assert_allclose(line(ax, "other pairs"), [range(1, 9), F[:8]])
    assert_allclose(line(ax, "taken as uncorrelated"), [[9, 10], F[8:]])
    assert line(ax, "cut")[0][0] == 8.5


def test_the_ring_of_a_search_marks_the_chosen_point(model):
    assert len(model.subject_.tuning) >= 2
    for search in model.subject_.tuning:
        ax = plots.plot_tuning(model, "subject", search.parameter, search.component)
        k = search.chosen
        used = {"γ": search.gamma[k], "α": search.alpha[k], "λ": search.lam[k]}
        x, y = line(ax, "chosen")[:, 0]
        assert x == pytest.approx(used[ax.get_xlabel()])
        assert y == pytest.approx(used.get(ax.get_ylabel(), search.score[search.chosen]))


def test_a_raised_mean_at_t3_shows_on_the_left_of_the_map(model):
    image = plots.plot_fixed_effects(model, "alpha").images[0]
    row, column = np.unravel_index(image.get_array().argmax(), image.get_array().shape)
    assert_allclose((np.array([column, row]) + 0.5) / 32 - 1, [-0.8, 0], atol=0.03)
    assert image.get_array().max() == pytest.approx(4, abs=0.4)  # 5, less the mean of 1.


def test_the_front_of_the_head_is_up():
    image = plots.plot_scalp({"Fz": 1, "Cz": 0, "Pz": -1, "O1": 0, "ear": 9}).images[0]
    assert image.origin == "lower"
    assert image.get_array()[44, 32] > 0.8
    assert "not on the map: ear" in [text.get_text() for text in image.axes.texts]


def test_only_the_significant_electrode_is_marked(associations):
    discs, rings = plots.plot_p_values(associations, 1, "score").collections
    assert_allclose(rings.get_offsets(), electrode_positions(["O2"]))
    rows = associations.query("term == 'score' and level == 'replicate' and component == 1")
    assert_allclose(discs.get_array(), rows["p_adjusted"])
    x, p = line(plots.plot_associations(associations, "score"), "adjusted, significant")
    assert (np.round(x).tolist(), p.tolist()) == ([2], [0.001])


@pytest.mark.parametrize("name", plots.__all__)
def test_each_plot_draws_on_the_axes_that_it_is_given(name, model, curves, associations):
    arguments = {
        "plot_associations": [associations],
        "plot_p_values": [associations],
        "plot_components": [model, "subject", 1],
        "plot_effects": [model, "replicate[T3]"],
        "plot_fit": [model, curves],
        "plot_localization": [model, curves, [0.9, 0.7]],
        "plot_scalp": [{"Cz": 1.0}],
    }.get(name, [model])
    ax = Figure().add_subplot()
    assert np.ravel(getattr(plots, name)(*arguments, ax=ax)).tolist() == [ax]
    assert ax.has_data()
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda m: plots.plot_components(LVPCA()), "fitted"),
        (lambda m: plots.plot_components(m, "electrode"), "'subject' or 'replicate'"),
        (lambda m: plots.plot_components(m, ax=plt.gca()), "4 components to draw, but 1 axes"),
        (lambda m: plots.plot_mode(m, component=0), "counted from 1"),
        (lambda m: plots.plot_scores(m, components=[1, 2, 1]), "one number or two"),
        (lambda m: plots.plot_tuning(m, component=9), "no such search"),
        (lambda m: plots.plot_fixed_effects(m, "delta"), "no variate 'delta'"),
        (lambda m: plots.plot_scalp({"visit": 1}), "no scalp map"),
        (lambda m: plots.plot_associations(m), "the table that"),
    ],
)
def test_an_unknown_name_gives_an_error_that_lists_the_valid_ones(model, draw, message):
    with pytest.raises(ValueError, match=message):
        draw(model)
