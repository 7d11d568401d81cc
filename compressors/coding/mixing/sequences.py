"""Rows of token ids, or of a text's bytes, each id predicted from those before it.

The first byte holds the bits of an id, whether a zero ends its row, and whether the model has
first read a page of plain English.
"""

from functools import cache, partial

import numpy as np

from compressors.coding.context_bits import exhausted
from compressors.coding.jit import bare_kernel
from compressors.coding.mixing import mixer as mixing
from compressors.coding.mixing.mixer import Mixer, code_bit, joined

_WIDTH, _PADDED, _ENGLISH = 0x1F, 0x20, 0x40
_ORDERS = (0, 1, 2, 3, 4, 6)
_CONTEXTS = len(_ORDERS) + 3  # and the word so far, that with the word before, and the column
_WEIGHTS = (0.5, 0.4, 0.4, 0.4, 0.4, 0.4, 0.3, 0.3, 0.1)

# Both sides read this before they code sentences. It was made up, and is of no data set. Editing it
# changes the bitstream.
PAGE = b"""\
The weather was cold this morning, so we stayed at home and read the news.
What time does the next train leave, and how long will it take to get there?
I think that this is one of the best films I have ever seen.
She said that she would come back later in the week with her brother.
There are many different ways to learn a language, but all of them need time.
Can you tell me where the nearest station is?
He was born in a small town near the river, and went to school in the city.
We have been waiting for more than an hour, and nothing has happened yet.
Please let me know if you have any questions about the meeting.
It is important to understand why people make the choices that they do.
The government announced on Monday that the new law would take effect next year.
I don't know what to do about it, and I'm not sure who to ask.
They were walking through the forest when it started to rain.
Do you want to go out for dinner tonight, or should we cook something?
The food was really good, but the service was slow and the room was too loud.
Most of the children had already finished their work before the teacher arrived.
How many people live in this country, and which language do they speak?
You should always check the information before you share it with other people.
Thank you very much for your help. I couldn't have done it without you.
According to the report, the number of students has increased over the last three years.
My friend and I are going to visit our family during the summer holidays.
Why is the sky blue during the day and dark at night?
This book explains the history of science in a simple and interesting way.
If it doesn't work the first time, just turn it off and try again.
The team played well in the second half, although they still lost the game.
I would like to know whether it is possible to see the house tomorrow.
Water is necessary for every living thing in the world.
When I was young, my mother used to tell me stories about the sea.
A study by researchers at the university found no evidence of any problem.
Is there anything else that we could do to make things better?
It's a great place to spend a few days, especially if you love music.
After several months of discussion, both sides finally reached an agreement.
Some of these results are surprising, because the system was not designed for that.
I need to find my keys, but I can't remember where I left them.
The company is expected to open another office in the north of the region.
Nobody knew what had happened until the police called the following evening.
Are you sure that this is the right way? It looks like the wrong street to me.
Each person has their own opinion, and everyone should be able to give it.
We will probably be a little late, so please start without us.
The old man looked out of the window and thought about his life.
"""


def sequences_encode(ids: np.ndarray, max_bytes: int) -> bytes | None:
    """Codes (rows, length) int64 in [0, 2**31). None if that takes well over `max_bytes`."""
    header = int(ids.max()).bit_length()
    if not ((ids[:, :-1] == 0) & (ids[:, 1:] != 0)).any():
        header |= _PADDED
        lower_case = np.count_nonzero((ids >= ord("a")) & (ids <= ord("z")))
        if ids.max() < 256 and 2 * lower_case > np.count_nonzero(ids):
            header = 8 | _PADDED | _ENGLISH
    return mixing.encode(header, max_bytes, partial(_code, ids.copy()))


def sequences_decode(payload: bytes, rows: int, length: int) -> np.ndarray:
    ids = np.zeros((rows, length), np.int64)
    mixing.decode(payload, partial(_code, ids))
    return ids


def _code(ids: np.ndarray, header: int, coder: np.ndarray) -> None:
    if header & _ENGLISH:
        mixer = Mixer(*(array.copy() for array in _knowing_english(ids.size.bit_length())))
    else:
        mixer = mixing.new_mixer(_CONTEXTS, _WEIGHTS, 1, (header & _WIDTH) * ids.size)
    _code_rows(mixer, ids, np.zeros(_CONTEXTS, np.int64), header, coder)


@cache
def _knowing_english(size_bits: int) -> Mixer:
    lines = PAGE.splitlines()
    ids = np.array(lines).view(np.uint8).reshape(len(lines), -1).astype(np.int64)
    mixer = mixing.new_mixer(_CONTEXTS, _WEIGHTS, 1, 2 * ids.size + (1 << size_bits))
    contexts = np.zeros(_CONTEXTS, np.int64)
    mixing.encode(8 | _PADDED, ids.size, partial(_code_rows, mixer, ids, contexts))
    return mixer


@bare_kernel
def _code_rows(
    mixer: Mixer, ids: np.ndarray, contexts: np.ndarray, header: int, coder: np.ndarray
) -> None:
    """Codes `ids`, or fills them if `coder` is a decoder."""
    width = header & _WIDTH
    for row in ids:
        word = last_word = 0
        for column in range(len(row)):
            if exhausted(coder):
                return
            for i, order in enumerate(_ORDERS):
                contexts[i] = joined(0, i)
                for back in range(1, order + 1):
                    contexts[i] = joined(contexts[i], row[column - back] if back <= column else -1)
            contexts[-3] = joined(word, 1 << 40)
            contexts[-2] = joined(contexts[-3], last_word)
            contexts[-1] = joined(1 << 41, column)

            node = 1  # a leading one, then the id's bits so far
            for shift in range(width - 1, -1, -1):
                for i in range(len(contexts)):
                    mixer.keys[i] = joined(contexts[i], node)
                node = 2 * node + code_bit(coder, mixer, 0, row[column] >> shift & 1)
            row[column] = token = node - (1 << width)

            if header & _PADDED and token == 0:
                break
            if ord("a") <= token | 32 <= ord("z") or token >= 128:
                word = joined(word, token | 32 if token < 128 else token)
            elif word:
                word, last_word = 0, word
