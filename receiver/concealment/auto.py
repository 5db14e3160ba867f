"""The best use of whatever the stream offers."""

from receiver.concealment.clean_hypothesis import CleanHypothesis


class Auto(CleanHypothesis):
    pass
