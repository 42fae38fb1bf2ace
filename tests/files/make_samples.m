% Writes everything_*.mat and the tables; run it in this folder with GNU Octave.
% All samples here hold H(m, u, d) = (m + 10u + 100d) + j(m - 2u + 3d), counted from 1.
save_header_format_string("# Created by Octave");
[m, u, d] = ndgrid(1:3, 1:2, 1:5);
H = (m + 10 * u + 100 * d) + 1j * (m - 2 * u + 3 * d);

s.H = H;
s.first = H(:, :, 1);
s.H_re = int16(real(H));
s.H_im = int16(imag(H));
s.cells = squeeze(num2cell(H, [1, 2]))';
s.draws = struct("H", s.cells, "snr", {1, 2, 3, 4, 5});
s.wrapped = num2cell(s.draws);
s.run = struct("inner", struct("H", H), "mask", true(3, 2, 5));
s.ragged = {H(:, :, 1), H(:, :, 1:2), "text"};
s.mask = true(3, 2, 5);
s.note = "two\nlines";
s.names = {"a", "bc"};
s.nothing = [];
s.thin = sparse([1, 0; 0, 2j]);
s.unit = eye(2);
s.steps = 1:3;
s.carrier = 3.5e9;
s.small = single(H);
save("-v6", "everything_v6.mat", "-struct", "s");
save("-v7", "everything_v7.mat", "-struct", "s");
save("-text", "everything_text.mat", "-struct", "s");
s = rmfield(s, "small");  % Octave 7 cannot write complex singles to HDF5
save("-hdf5", "everything_hdf5.mat", "-struct", "s");
gzip("everything_hdf5.mat");
delete("everything_hdf5.mat");

table = reshape(H, 6, 5).';
parts = [real(table), imag(table)];
save("-v4", "table_v4.mat", "table");
save("-ascii", "table_parts.txt", "parts");

% Beside H: what has captured an older H, and what is empty.
right = H;
H = 2 * H;
scaled = @(x) H * x;
twice = @(x) scaled(scaled(x));
holder = struct("first", scaled, "second", 1);
formula = inline("x + 1");
H = right;
save("-text", "captured_text.mat", "H", "scaled", "twice", "holder", "formula");
no_entries = struct("H", {});
no_fields = struct([]);
by_link = cell(3, 2);
for k = 1:6
  by_link{k} = H(k:6:end);
end
save("-hdf5", "grid_hdf5.mat", "H", "no_entries", "no_fields", "by_link");
gzip("grid_hdf5.mat");
delete("grid_hdf5.mat");
save("-text", "grid_text.mat", "H", "no_entries", "no_fields", "by_link");
save("-v7", "grid_v7.mat", "H", "no_entries", "no_fields", "by_link");
