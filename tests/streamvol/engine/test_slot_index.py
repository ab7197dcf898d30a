import numpy as np
import pytest

from streamvol.engine.slot_index import SlotIndex


def test_it_answers_as_a_dict_does_while_symbols_come_go_and_change_slots():
    rng, index, plain = np.random.default_rng(0), SlotIndex(), {}
    for _ in range(30):
        for symbol in (f"S{number}" for number in rng.integers(3_000, size=300)):
            if symbol in plain:
                assert index.remove(symbol) == plain.pop(symbol)
            else:
                plain[symbol] = int(rng.integers(10**6))
                index.add(symbol, plain[symbol])
        for count in (5, 1_000):
            asked = rng.choice(list(plain), count).tolist()
            assert index.find(asked).tolist() == [plain[symbol] for symbol in asked]
        index.remove(gone := asked[0])
        del plain[gone]
        with pytest.raises(KeyError, match=gone):
            index.find(asked)
