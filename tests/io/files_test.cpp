// Seeded round trips, text as people save it, and files that must be refused.
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <random>
#include <string>
#include <vector>

#include "petsc/complex.hpp"
#include "support/support.hpp"

namespace {
using namespace support;
using namespace std::string_literals;

class Files : public testing::Test {
 protected:
  Values read(const std::string& content, const ReadOptions& options = {}) const {
    return gathered(read_vector(PETSC_COMM_WORLD, folder.write("v.txt", content), options));
  }
  testing::AssertionResult refused(const std::string& content, const std::string& cause,
                                   const ReadOptions& options = {}) const {
    return throws([&] { read(content, options); }, cause);
  }
  Folder folder;
};

/// Finite doubles of every magnitude, subnormal ones too.
Values random_bits(std::mt19937_64& engine, std::size_t size) {
  Values values;
  while (values.size() < size) {
    const std::uint64_t bits = engine();
    double value = 0;
    std::memcpy(&value, &bits, sizeof value);
    if (std::isfinite(value)) values.push_back(value);
  }
  return values;
}

TEST_F(Files, EveryFormatGivesBackTheSameBits) {
  std::mt19937_64 engine(1);
  for (const std::size_t size : {1, 2, 17, 70001}) {
    const Values values = random_bits(engine, size);
    for (const std::string name : {"v.txt", "v.CSV", "v.mtx", "v.bin", "v.npy", "v.h5"}) {
      write_vector(folder / name, vec(values), size == 2 ? "=1+2, \"007\"" : "12");
      EXPECT_EQ(gathered(read_vector(PETSC_COMM_WORLD, folder / name)), values) << name;
    }
  }
}

TEST_F(Files, RandomDialectsGiveTheSameTable) {
  std::mt19937_64 engine(2);
  const auto pick = [&](const std::vector<std::string>& choices) {
    return choices[engine() % choices.size()];
  };
  for (int round = 0; round < 200; ++round) {
    const std::string delimiter = pick({",", ";", "\t", "  ", ", "}), end = pick({"\n", "\r\n", "\r"}),
                      minus = pick({"-", "\u2212"});
    const std::string mark = delimiter[0] == ',' ? "." : pick({".", ","}),
                      exponent = pick({"e", "E", "D", "d"});
    const std::size_t rows = 2 + engine() % 5;
    std::string content = pick({"", "\xEF\xBB\xBF"});
    for (const std::string& line : {pick({"", "Survey of the north site", "# note; 1, 2"}),
                                    pick({"", std::string("t").append(delimiter).append("y")})})
      content += line + end;
    const Values values = random_bits(engine, 2 * rows);
    for (std::size_t i = 0; i < values.size(); ++i) {
      char digits[40];
      std::snprintf(digits, sizeof digits, "%.17e", values[i]);
      for (const char c : std::string(digits))
        content += c == '.' ? mark : c == '-' ? minus : c == 'e' ? exponent : std::string(1, c);
      content += i % 2 ? pick({"", " # fine", end}) + end : delimiter;
    }
    Values second;
    for (std::size_t i = 1; i < values.size(); i += 2) second.push_back(values[i]);
    EXPECT_EQ(read(content, {"2"}), second) << content;
  }
}

TEST_F(Files, TextIsReadAsPeopleSaveIt) {
  const Values expected = {1.5, -2, 300};
  for (const std::string& content :
       {"1.5 -2 300"s, "1.5,-2,300,\n"s, "+1.5\n\n-2.\n3.0D+02"s, "1,5;-2;300\n;;\n"s,
        "\"1,5\"\n\"-2\"\n\"300\"\n"s,
        "Temp\xE9rature \xB0\n1.5\n\x96"
        "2\n300\n\x1A"s,
        "\xFF\xFE"
        "1\0.\0"
        "5\0\r\0\n\0\x12\x22"
        "2\0\r\0\n\0"
        "3\0"
        "0\0"
        "0\0"s,
        "\0"
        "1\0.\0"
        "5\0 \0-\0"
        "2\0 \0"
        "3\0"
        "0\0"
        "0"s,
        "sep=;\n;y\n;1,5\n;-2\n;300\n"s, "%%MatrixMarket matrix array real general\n1 3\n1.5\n-2\n3D2\n"s,
        "\t1.5 \t-2   300\n"s, "1,50e+00\n-2\n300\n"s}) {
    EXPECT_EQ(read(content), expected) << content;
  }
  EXPECT_EQ(read("0.1234-100\n1e-400\n"), (Values{0.1234e-100, 0}));
}

TEST_F(Files, ColumnsArePickedByNumberOrName) {
  const std::string table = "Site 7\nstation,\"time, ms\",\xB5V,note\nA1,1,5,\nB2,2,6,windy\n";
  EXPECT_EQ(read(table, {"3"}), (Values{5, 6}));
  EXPECT_EQ(read(table, {"Time, ms"}), (Values{1, 2}));
  EXPECT_EQ(read(table, {"\u00B5V"}), (Values{5, 6}));
  EXPECT_EQ(read("# t y\n1 5\n2 6\n", {"y"}), (Values{5, 6}));
  EXPECT_TRUE(refused(table, "its columns are station, time, ms", {"volts"}));
  EXPECT_TRUE(refused(table, "has no column 5", {"5"}));
  EXPECT_TRUE(refused("y,y\n1,2\n", "2 columns named 'y'", {"y"}));
  EXPECT_TRUE(refused("1 5\n2 6\n", "pick a column"));
}

TEST_F(Files, NoRowIsDroppedAndNoEmptyCellIsZero) {
  EXPECT_TRUE(refused("1.0,2\n3.0,\n", "v.txt, line 2: column 2 is empty", {"2"}));
  EXPECT_TRUE(refused("1\t2\t3\n4\t\t6\n", "line 2: column 2 is empty", {"2"}));
  EXPECT_TRUE(refused("1 2\n3\n", "line 2: it has 1 cells", {"1"}));
  EXPECT_TRUE(refused("1.2x\n2\n", "line 1: column 1 holds '1.2x'"));
  EXPECT_TRUE(refused("oops,1.5\n2,3.5\n", "line 1: column 1 holds 'oops'", {"1"}));
  EXPECT_TRUE(refused("1\n2\ntotal\n", "line 3"));
  for (const std::string missing : {"NaN", "-inf", "#N/A", "#DIV/0!", "NA", "******"}) {
    EXPECT_TRUE(
        refused(missing + "\n1\n", "line 1: column 1 holds '" + missing + "', which is not a finite number"));
  }
  EXPECT_TRUE(refused("1\n1e999\n", "line 2"));
  EXPECT_EQ(bool(refused("1+2i\n", "complex")), !complex_build);
  EXPECT_TRUE(refused("# nothing\n", "holds no numbers"));
}

TEST_F(Files, AnAmbiguousFileSaysWhy) {
  EXPECT_TRUE(refused("1,5\n2,25\n", "could be two whole numbers, or one with a decimal comma"));
  EXPECT_EQ(read("1,5\n2,25\n", {"", Decimal::comma}), (Values{1.5, 2.25}));
  EXPECT_EQ(read("1,5\n2,25\n", {"2", Decimal::point}), (Values{5, 25}));
  EXPECT_EQ(read("7 1,5 2\n"), (Values{7, 1.5, 2}));
  EXPECT_TRUE(refused("1,234\t2\n", "separate thousands"));
  EXPECT_TRUE(refused("1.234,5;2\n", "use one decimal mark"));
}

TEST_F(Files, BadMatrixMarketIsRefused) {
  const std::string general = "%%MatrixMarket matrix coordinate real general\n";
  EXPECT_TRUE(refused(general + "2 1 2\n1 1 1\n", "ends after 1 of the 2 entries"));
  EXPECT_TRUE(refused(general + "2 1 1\n1 1 1\n2 1 1\n", "more entries"));
  EXPECT_TRUE(refused(general + "2 1 1\n0 1 1\n", "line 3: the row is '0'"));
  EXPECT_TRUE(refused(general + "2 1 99999999999\n1 1 1\n", "more than a file of"));
  EXPECT_TRUE(refused(general + "99999999999999 1 1\n1 1 1\n", "99999999999999 x 1"));
  EXPECT_TRUE(refused("%%MatrixMarket matrix array complex general\n1 1\n1\n",
                      complex_build ? "line 3" : "is complex"));
  EXPECT_TRUE(refused("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n",
                      "entries in both", {"1"}));
  EXPECT_EQ(read(general + "3 1 3\n1 1 1\n3 1 2\n1 1 4\n"), (Values{5, 0, 2}));
}

TEST_F(Files, ASummaryOfFormatOneOpensWhole) {
  const Summary summary = read_summary(PETSC_COMM_WORLD, FIXTURES "/summary-1.json");
  EXPECT_EQ(summary.reason, Reason::max_iterations);
  EXPECT_EQ(summary.history.size(), 4U);
  EXPECT_EQ(summary.history.back().misfit, summary.misfit);
  EXPECT_EQ(summary.levels.at(0).counts.forward, 4);
  EXPECT_EQ(summary.shape, std::vector<long>{20});
  const std::string newer = folder.write("s.json", R"({"format_version": 2})");
  EXPECT_TRUE(throws([&] { read_summary(PETSC_COMM_WORLD, newer); }, "has summary format 2"));
}

TEST_F(Files, PetscReadsOurBinaryAndWeItsMatrices) {
  const Dense entries = table(5, 4, [](double i, double j) { return std::fmod(i + 2 * j, 3); });
  const Values x = {1, 10, 100, 1000};
  Ref<PetscViewer> viewer;
  check(
      PetscViewerBinaryOpen(PETSC_COMM_WORLD, (folder / "both.bin").c_str(), FILE_MODE_WRITE, viewer.out()));
  check(MatView(mat(entries), viewer));
  check(VecView(vec(x), viewer));
  viewer = nullptr;
  const Ref<Vec> y = vec(Values(5));
  check(MatMult(read_matrix(PETSC_COMM_WORLD, folder / "both.bin"),
                read_vector(PETSC_COMM_WORLD, folder / "both.bin"), y));
  EXPECT_EQ(gathered(y), times(entries, x));

  write_vector(folder / "y.bin", y);
  const Ref<Vec> loaded = duplicate(y);
  check(PetscViewerBinaryOpen(PETSC_COMM_WORLD, (folder / "y.bin").c_str(), FILE_MODE_READ, viewer.out()));
  check(VecLoad(loaded, viewer));
  EXPECT_EQ(gathered(loaded), gathered(y));
}

}  // namespace
