from tests.deploy.substations import trial


def test_bridged_brokers_keep_the_samples_at_home_and_lose_no_fault_to_a_cut(tmp_path):
    # Long enough for each broker to give the other up. `make substations` cuts for a minute.
    result = trial(tmp_path, cut_s=12.0)
    assert result["stored"] == result["expected"] and len(result["stored"]) == 5
    assert result["stored_during_cut"] == 2
    assert result["share_of_samples"] < 0.05
