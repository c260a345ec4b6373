import pytest
import toy


def test_each_cluster_shows_its_mass_and_words_without_the_keyring(pasa, tmp_path):
    profile = toy.make_profile(tmp_path, "paper")
    profile.keyring_path.unlink()
    status, out, _ = pasa("clusters", "--profile", tmp_path, "--words", 2)
    rows = out.splitlines()[1:]
    assert status == 0
    assert [float(row.split()[1][:-1]) for row in rows] == pytest.approx(profile.map.mass * 100, abs=1e-3)
    assert repr(" " + toy.WORDS[0]) in rows[profile.map.clusters[toy.word_ids()[0]]]


def test_a_large_map_is_sampled(pasa, profile, profile_dir):
    rows = pasa("clusters", "--profile", profile_dir, "--limit", 5)[1].splitlines()[1:]
    assert (len(rows), int(rows[-1].split()[0])) == (5, profile.map.size - 1)
