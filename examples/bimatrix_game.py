"""A worker shirks or works, and the employer inspects or not. Neither can afford to be predictable."""

import fastvi as fv

game = fv.models.bimatrix_game([[0, 4], [3, 3]], [[-1, -4], [1, 2]])
answer = game.interpret(fv.solve(game))
print(answer)
