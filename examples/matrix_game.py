"""Rock, paper, scissors, in which a win with rock pays double. The best reply is to play more paper."""

import fastvi as fv

game = fv.models.matrix_game([[0, -1, 2], [1, 0, -1], [-2, 1, 0]])
answer = game.interpret(fv.solve(game))
print(answer)
