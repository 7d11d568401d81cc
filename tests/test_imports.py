import graphlib

import grimp


def test_no_modules_import_one_another_in_a_circle():
    """Imports within functions, and those for a type checker, count too."""
    packages = ("compressors", "daqubench", "harness", "results", "workloads")
    graph = grimp.build_graph(*packages, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert "harness.training.job" in imports["harness.planning.placement"]
    assert set(graphlib.TopologicalSorter(imports).static_order()) == graph.modules
