import numpy as np
import pytest
from scipy import sparse

from skfem_moments.hmatrix import ClusterTree, DissectionAdmissibility, EdgeAdmissibility, EtaAdmissibility
from skfem_moments.hmatrix.separators import dissect, graph_coordinates
from tests.hmatrix.matrices import cloud, neighbour_laplacian


def clusters(cluster):
    yield cluster
    for child in cluster.children:
        yield from clusters(child)


def assert_valid(tree, leaf_size):
    assert sorted(tree.order) == list(range(tree.points.shape[1]))
    for cluster in clusters(tree.root):
        members = tree.points[:, tree.order[cluster.span]]
        assert np.array_equal(cluster.lower, members.min(axis=1))
        assert np.array_equal(cluster.upper, members.max(axis=1))
        if cluster.children:
            first, second = cluster.children
            assert (first.start, first.stop, second.stop) == (cluster.start, second.start, cluster.stop)
        else:
            assert 0 < cluster.size <= leaf_size


@pytest.mark.parametrize("points", [cloud(300), np.zeros((2, 40)), np.repeat(cloud(30, 1), 7, axis=1)])
@pytest.mark.parametrize("leaf_size", [1, 4, 500])
def test_trees_partition_any_points(points, leaf_size):
    assert_valid(ClusterTree.geometric(points, leaf_size), leaf_size)
    n = points.shape[1]
    for pattern in (neighbour_laplacian(points), sparse.eye_array(n), sparse.csr_array(np.ones((n, n)))):
        assert_valid(ClusterTree.nested_dissection(points, pattern, leaf_size), leaf_size)


def test_domains_are_uncoupled_even_if_the_pattern_is_one_sided():
    points = cloud(400)
    A = sparse.triu(neighbour_laplacian(points))
    tree = ClusterTree.nested_dissection(points, A, 20)
    ordered = A.toarray()[np.ix_(tree.order, tree.order)]
    pairs = [c.children for c in clusters(tree.root) if c.children and all(k.is_domain for k in c.children)]
    assert len(pairs) > 8
    for first, second in pairs:
        assert DissectionAdmissibility(1e-9)(first, second)
        assert not ordered[first.span, second.span].any()
        assert not ordered[second.span, first.span].any()


def test_the_separator_is_the_smallest_cover_of_the_cut():
    # Vertex 0 reaches all of the right but 7, and 7 all of the left: either side alone would take four.
    edges = sparse.coo_array((np.ones(6, bool), ([0, 0, 0, 1, 2, 3], [4, 5, 6, 7, 7, 7])), shape=(8, 8))
    first, second = dissect(np.arange(8.0)[None], (edges + edges.T).tocsr())
    assert np.flatnonzero(~(first | second)).tolist() == [0, 7]


def test_postponed_unknowns_come_last():
    points = cloud(200)
    tree = ClusterTree.nested_dissection(points, neighbour_laplacian(points), 8)
    postponed = np.concatenate([tree.order[:8], tree.order[[50, 120]]])
    changed = tree.postponing(postponed)
    assert_valid(changed, 10)
    assert changed.order.tolist() == [k for k in tree.order if k not in postponed] + postponed.tolist()


def test_admissibility_of_boxes():
    def pair(shift):
        cube = np.array(list(np.ndindex(2, 2, 2)), dtype=float).T
        points = np.hstack([cube, cube + np.array(shift)[:, None]])
        return ClusterTree.geometric(points, 8).root.children

    assert EtaAdmissibility(1.74)(*pair([2, 0, 0]))
    assert not EtaAdmissibility(1.73)(*pair([2, 0, 0]))
    assert EdgeAdmissibility(1.0)(*pair([1.1, 1.1, 0]))
    assert not EdgeAdmissibility(1.0)(*pair([1.1, 0, 0]))


def test_graph_coordinates_order_a_shuffled_path():
    shuffle = np.random.default_rng(0).permutation(50)
    path = sparse.diags_array([np.ones(49)], offsets=[1]).tocsr()[shuffle][:, shuffle]
    assert graph_coordinates(path)[0].tolist() in (shuffle.tolist(), (49 - shuffle).tolist())
