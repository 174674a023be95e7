# SPDX-License-Identifier: GPL-2.0-only
# Draws one benchmark's first table as SVG: a bar for each figure, as a multiple of the first in its
# row, on a logarithmic scale. A row with a figure of 0 is left out.

def margin: 210;
def width: 470;
def pitch: 12;
def text($x; $y; $anchor): "<text x='\($x)' y='\($y)' text-anchor='\($anchor)'>\(@html)</text>";
def box($x; $y; $wide; $colour):
    "<rect x='\($x)' y='\($y)' width='\($wide)' height='\(pitch - 2)' fill='\($colour)'/>";
def times: "\(if . < 10 then . * 100 | round / 100 else . * 10 | round / 10 end)x";

.tables[0] as $table
| ($table.rows[0].values | keys_unsorted) as [$base]
| ($table.rows[0].values | keys_unsorted[1:]) as $peers
| [$table.rows[] | select(all(.values[]; .median > 0)) | .values as $values
    | {name, ratios: [$peers[] | ($values[.].median // empty) / $values[$base].median]}] as $rows
| (["#9aa0a6", "#c9a227", "#9cc3e6", "#5b93cc", "#4f8a5b"][:$peers[1:] | length] + ["#17477d"]) as $colours
| ([$rows[].ratios[], 0.5] | min | log) as $least
| ([$rows[].ratios[], 2] | max | log) as $most
| def x: margin + width * (log - $least) / ($most - $least) | round;
  def top($row): 56 + $row * (($peers | length) + 1) * pitch;
  "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 730 \(top($rows | length))' font-family='sans-serif' font-size='11'>",
  "<rect width='100%' height='100%' fill='white'/>",
  ("\($table.title): \($table.unit), as multiples of \($base). Left is better." | text(10; 18; "start")),
  ($peers | to_entries[]
    | box(10 + .key * 140; 30; 10; $colours[.key]), (.key as $at | .value | text(24 + $at * 140; 39; "start"))),
  ($rows | to_entries[] | top(.key) as $top | .value
    | (.name | text(margin - 8; $top + pitch * ($peers | length) / 2 + 3; "end")),
      (.ratios | to_entries[] | ($top + .key * pitch) as $y | ([1, .value | x] | sort) as [$left, $right]
        | box($left; $y; $right - $left; $colours[.key]), (.value | times | text($right + 4; $y + 9; "start")))),
  "<path d='M\(1 | x) 50V\(top($rows | length) - 8)' stroke='black'/>",
  "</svg>"
