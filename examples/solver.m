% A solver for the oracle's cases, for Octave: ADMM, stopped on the duality gap.
%
%   lvpca oracle run --features lam,rank -- octave-cli solver.m
%
% It has the L1 penalty alone, and no deflation. Octave has no readmatrix, hence dlmread.
1;

function H = project(X, d)
  % Shift the eigenvalues so that they sum to d once clipped to [0, 1].
  [Q, values] = eig((X + X') / 2, "vector");
  values = values - values(end - d + 1);
  shifts = sort([values; values - 1])';
  sums = sum(min(max(values - shifts, 0), 1), 1);
  k = find(sums >= d - 1e-12, 1, "last");
  shift = shifts(k) + (shifts(k + 1) - shifts(k)) * (sums(k) - d) / (sums(k) - sums(k + 1));
  H = Q * diag(min(max(values - shift, 0), 1)) * Q';
end

function H = solve_case(S, costs, d, scale)
  tau = max(scale / d, mean(diag(costs)));
  A = zeros(size(S));
  C = A;
  next_balance = 10;
  for iteration = 1:100000
    H = project(A - C + S / tau, d);
    previous = A;
    A = sign(H + C) .* max(abs(H + C) - costs / tau, 0);
    C = C + H - A;
    M = S - tau * C;
    bound = sum(eig((M + M') / 2)(end - d + 1:end));
    if bound - sum(sum(S .* H - costs .* abs(H))) <= 1e-6 * scale
      return
    end
    if iteration >= next_balance % Residual balancing, at growing intervals.
      next_balance = 1.2 * iteration + 10;
      primal = norm(H - A, "fro") * norm(C, "fro");
      dual = norm(A - previous, "fro") * norm(H, "fro");
      change = 2 ^ ((primal > 2 * dual) - (dual > 2 * primal));
      tau = tau * change;
      C = C / change;
    end
  end
  warning("The gap did not close.");
end

folders = argv();
lines = strsplit(strtrim(fileread(fullfile(folders{1}, "cases.csv"))), "\n");
header = strsplit(strtrim(lines{1}), ",");
[~] = mkdir(folders{2});

for line = lines(2:end)
  row = cell2struct(strsplit(strtrim(line{1}), ","), header, 2);
  number = @(column) str2double(row.(column));
  read = @(name) dlmread(fullfile(folders{1}, row.name, [name ".csv"]), ",");
  if number("alpha") > 0 || number("deflated") > 0
    disp("This solver has no block penalty and no deflation.");
    exit(77);
  end
  w = read("point_weights");
  H = solve_case(read("matrix"), number("lam") * (w' * w), number("trace"), number("scale"));
  dlmwrite(fullfile(folders{2}, [row.name ".csv"]), H, "precision", "%.17g");
end
