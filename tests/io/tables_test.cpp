// Text tables as pandas, R, spreadsheets and instruments write them.
#include <string>
#include <vector>

#include "io/input.hpp"
#include "support/support.hpp"

namespace {
using namespace support;

class Tables : public testing::Test {
 protected:
  static Wanted wanted(const ReadOptions& options, Index size, bool matrix = false) {
    Wanted asked{options, matrix, size};
    asked.option = "-in";
    return asked;
  }
  Values read(const std::string& content, const ReadOptions& options = {}, Index size = -1,
              const std::string& table = "") {
    Input input(PETSC_COMM_WORLD, folder.write("t.txt", content) + table, wanted(options, size));
    description = input.reading().description;
    return gathered(to_vector(input));
  }
  Dense matrix(const std::string& content, const ReadOptions& options = {}) const {
    const Ref<Mat> found = read_matrix(PETSC_COMM_WORLD, folder.write("t.txt", content), options);
    Ref<Vec> column;
    PetscInt width = 0;
    check(MatGetSize(found, nullptr, &width));
    check(MatCreateVecs(found, nullptr, column.out()));
    Dense columns;
    for (PetscInt j = 0; j < width; ++j) {
      check(MatGetColumnVector(found, column, j));
      columns.push_back(gathered(column));
    }
    return transposed(columns);
  }
  testing::AssertionResult refused(const std::string& content, const std::string& cause,
                                   const ReadOptions& options = {}, Index size = -1) {
    return throws([&] { read(content, options, size); }, cause);
  }

  Folder folder;
  std::string description;
  const Values y = {1.5, -2, 300};
};

TEST_F(Tables, QuotesFollowTheRulesOfCsv) {
  EXPECT_EQ(read("t,\"y \"\"raw\"\"\"\n1,1.5\n2,-2\n3,300\n", {"y \"raw\""}), y);
  EXPECT_EQ(read("\"t\" \"y \\\"raw\\\"\"\n1 1.5\n2 -2\n3 300\n", {"y \"raw\""}), y);
  for (const char* content : {
           "\"t\n(s)\",y\n1,1.5\n2,-2\n3,300\n",
           "note,y\n\"wind,\r\n\r\n7,8\r\n# rain\",1.5\r\nok,-2\r\n\"\"\"\",300\r\n",
           "note,y\n5\" pipe,1.5\n6\" pipe,-2\nok,300\n",
           "y,path\n1.5,\"C:\\a\\\"\n-2,b\n300,\"C:\\c\\\"\n",
           "\"An open quote\nt,y\n1,1.5\n2,-2\n3,300\n",
           "t,y,note\n1,1.5,a; b\n2,-2,c; d\n3,300,e;f\n",
           "t,y,note\n1,1.5,3;4\n2,-2,5;6\n3,300,7;8\n",
           "t,y,note\n1,1.5,a\tb\n2,-2,c\td\n3,300,e\tf\n",
           "t;y;note\n1;1,5;a, 1, 2, 3\n2;-2;b, 4, 5, 6\n3;300;c\n",
           "#,y\n1,1.5\n2,-2\n3,300\n",
           "sample #,y\n1,1.5\n2,-2\n3,300\n",
           "note,y\nrun #1,1.5\nrun 2 #b,-2\n50 %rh,300 # fine, really\n",
           "t,note,y\n1,a #1,1.5\n2,wow !,-2\n3,,300\n",
       }) {
    EXPECT_EQ(read(content, {"y"}), y) << content;
  }
}

TEST_F(Tables, AnIndexAndRowNamesAreLeftOut) {
  const Dense expected = {{4, 1.5}, {-0.5, 3}, {0, 2}};
  for (const char* content : {
           ",a,b\n0,4.0,1.5\n1,-0.5,3.0\n2,0.0,2.0\n",
           ",0,1\n7,4.0,1.5\n3,-0.5,3.0\n9,0.0,2.0\n",
           "\ta\tb\n0.1\t4.0\t1.5\n0.2\t-0.5\t3.0\n0.3\t0.0\t2.0\n",
           ";0;1\n0;4,0;1,5\n1;-0,5;3,0\n2;0,0;2,0\n",
           "Unnamed: 0,a,b\n0,4.0,1.5\n1,-0.5,3.0\n2,0.0,2.0\n",
           ",,a,b\nx,1,4.0,1.5\nx,2,-0.5,3.0\ny,1,0.0,2.0\n",
           "day,a,b\n2024-01-01,4,1.5\n2024-01-02 10:00,-0.5,3\n03.01.2024,0,2\n",
           "\"\",\"1\",\"2\"\n\"1\",4,1.5\n\"2\",-0.5,3\n\"3\",0,2\n",
           "\"1\",4,1.5\n\"5\",-0.5,3\n\"6\",0,2\n",
           "\"a\" \"b\"\n\"1\" 4 1,5\n\"2\" -0,5 3\n\"3\" 0 2\n",
           "V1 V2\n3 4 1.5\n7 -0.5 3\n9 0 2\n",
           "a b\nnorth 4 1.5\nsouth -0.5 3\neast 0 2\n",
           "\"4\",\"1.5\"\n\"-0.5\",\"3\"\n\"0\",\"2\"\n",
       }) {
    EXPECT_EQ(matrix(content), expected) << content;
  }
  EXPECT_EQ(read(",0\n0,1.5\n1,-2.0\n2,300.0\n"), y);
  EXPECT_EQ(description, "3 values; lines 2 to 4, column 2 '0'; left out column 1, as names of the rows");
  EXPECT_EQ(read("\"x\"\n\"1\" 1.5\n\"2\" -2\n\"3\" 300\n", {"x"}), y);
  for (const char* damaged : {"1.5x,1\n2.5x,2\n", "NA,1.5\nNA,2\n", "$4,1.5\n$5,2\n", "'4,1.5\n'5,2\n"})
    EXPECT_TRUE(throws([&] { matrix(damaged); }, "line 1: column 1 holds")) << damaged;
}

TEST_F(Tables, WhatMayBeAnIndexOrAHeaderIsAskedAbout) {
  for (const char* content : {"id,a,b\n1,4,1.5\n2,-0.5,3\n3,0,2\n", "0,4.0,1.5\n1,-0.5,3.0\n2,0.0,2.0\n"}) {
    EXPECT_TRUE(throws([&] { matrix(content); }, "Leave it out with ReadOptions::column 2:3"));
    EXPECT_EQ(matrix(content, {"2:3"}), (Dense{{4, 1.5}, {-0.5, 3}, {0, 2}}));
    EXPECT_EQ(matrix(content, {"1:"})[0].size(), 3U);
  }
  EXPECT_TRUE(throws([&] { matrix("1 4 1.5\n2 -0.5 3\n3 0 2\n4 1 0\n"); }, "column 1 counts 1, 2, 3"));
  EXPECT_TRUE(throws([&] { matrix("a,b,c\n4,1.5,\n5,2.5,\n"); }, "line 2: column 3 is empty"));
  const std::string headed = "0,1\n4.0,1.5\n-0.5,3.0\n";
  EXPECT_TRUE(throws([&] { matrix(headed); }, "ReadOptions::header true"));
  EXPECT_EQ(matrix(headed, {"", Decimal::detect, "", "", true}), (Dense{{4, 1.5}, {-0.5, 3}}));
  EXPECT_EQ(matrix(headed, {"", Decimal::detect, "", "", false}).size(), 3U);
  EXPECT_TRUE(refused("t,400,410\n1,1.5,2\n", "give -in_header true", {"1"}));

  const std::string frame = ",0,1\n0,7.0,1.5\n1,8.0,-2.0\n2,9.0,300.0\n";
  EXPECT_TRUE(refused(frame, "number=1 or name=1", {"1"}));
  EXPECT_EQ(read(frame, {"name=1"}), y);
  EXPECT_EQ(read(frame, {"3"}), y);
  EXPECT_EQ(read(frame, {"0"}), (Values{7, 8, 9}));
}

TEST_F(Tables, NumbersThatMerelyCountAreNumbers) {
  EXPECT_EQ(read("0\n1.5\n3\n"), (Values{0, 1.5, 3}));
  EXPECT_EQ(matrix("0 1 2\n1 0 1\n2 1 0\n"), (Dense{{0, 1, 2}, {1, 0, 1}, {2, 1, 0}}));
  EXPECT_EQ(matrix("1,2,3\n2,5,6.5\n3,8,9\n"), (Dense{{1, 2, 3}, {2, 5, 6.5}, {3, 8, 9}}));
  EXPECT_EQ(matrix("My matrix\n1 2 3\n4 5 6\n"), (Dense{{1, 2, 3}, {4, 5, 6}}));
  EXPECT_EQ(read(",0\n1,2\n", {"2", Decimal::point}, 2), (Values{0, 2}));
}

TEST_F(Tables, AnInstrumentsHeaderAndFooterAreSkipped) {
  std::string settings;
  for (int i = 0; i < 3000; ++i)
    settings += "Setting_" + std::to_string(i) + (i % 7 ? ": 5\n" : ", 1, 2; on\n");
  const std::string rows = "0.1\t1.5\n0.2\t-2\n0.3\t300\n";
  const std::string named_rows = "t\ty\n" + rows;
  for (const std::string& content : std::vector<std::string>{
           settings + named_rows,
           settings + rows,
           "Spectrometer\n2024-01-05 10:00\n12 May, 2024\n>>>>>Begin Data<<<<<\n" + rows +
               ">>>>>End Data<<<<<\n",
           "Gain\t5\nOffset\t6\nRange\t7\n\nt\ty\ns\tV\n" + rows + "\nElapsed time 5 s\n",
           "2024 results\n0.1\t1.5\t7\n0.2\t-2\t7\n0.3\t300\t7\n",
           "3\n" + rows,
           "3\t2\t1\n" + rows,
           "Title\n2048\nt\ty\n" + rows,
           "400nm\t410nm\n" + rows,
           "Title\n2 1 1 1\ntime, in s\nzone 2\n" + rows,
       }) {
    EXPECT_EQ(read(content, {"2"}, 3), y) << content.substr(0, 100);
  }
  EXPECT_EQ(read("Title\n1\ny\n1.5\n-2\n300\n", {"y"}), y);
  EXPECT_TRUE(refused("Title\n1\ny\n1.5,2\n-2,3\n", "pick a column"));
  EXPECT_EQ(read("3\n# y\n1.5\n-2\n300\nEND\n", {}, 3), y);
  EXPECT_TRUE(refused("Gain 5\nOffset 6\nRange 7\nt y\n1 2\n2 3\n3 4\n", "pick a column", {}, 3));
  const std::string log = "~W\nNULL. -999.25 : null value\n~A DEPT GR\n1 1.5\n2 -999.25\n";
  EXPECT_TRUE(refused(log, "row 2, column 1 is missing", {"GR"}));
}

TEST_F(Tables, OfSeveralTablesTheOneThatFitsIsTaken) {
  const std::string survey =
      "2# Number of electrodes\n# x z\n0 0\n1 0\n3# Number of data\n# a R\n1 1.5\n2 -2\n3 300\n0\n";
  EXPECT_EQ(read(survey, {"R"}), y);
  EXPECT_EQ(description,
            "3 values; lines 7 to 9, column 2 'R'; left out column 1 'a'; lines 3 to 4, line 10");
  EXPECT_EQ(read(survey, {"x"}), (Values{0, 1}));
  EXPECT_EQ(read(survey, {"2"}, 3), y);
  EXPECT_EQ(read(survey, {"2"}, -1, ":/2"), y);
  EXPECT_TRUE(refused(survey, "/1 (lines 3 to 4, 2 x 2: x, z), /2 (lines 7 to 9, 3 x 2: a, R)", {"2"}));
  EXPECT_TRUE(refused(survey, "has no column 'rho'", {"rho"}));
  EXPECT_EQ(read("[Places]\nx;z;h\n0,5;0;1\n1;0;1\n[Data]\na,R\n1,1.5\n2,-2\n3,300\n", {"R"}), y);
  EXPECT_EQ(read("# x z\n0 0\n1 0\n# a R\n1 1.5\n2 -2\n3 300\n", {"R"}), y);
  EXPECT_EQ(read("# a R\n1 1.5\n# second day\n2 -2\n\n# a R\n3 300\n", {"R"}), y);
}

TEST_F(Tables, ADamagedTableIsNotTakenForSeveral) {
  for (const char* content :
       {"1 2\n3 4\n5\n", "1 2\n3\n4 5\n6 7\n", "1.5\n2 3\n4 5\n", "2 5\n1 2 3\n4 5 6\n",
        "2 0.5\n1 2 3\n4 5 6\n", "1 2\n\n3 4\n\n5\n", "a 1 2\nb 3 4\nc 5\n",
        "1 2\nsensor was reset\n3 4\n5 6\n", "1\noops\n3\n4\n", "1.5\n2\noops\n4\n", "a,1.5\nb,2\nc,\n"}) {
    EXPECT_THROW(matrix(content), InputError) << content;
  }
}

TEST_F(Tables, RowsAndLinesCanBePicked) {
  const std::string content = "y\n9\n1.5\n-2\nNaN\n300\n";
  EXPECT_EQ(read(content, {"", Decimal::detect, "2:3,5:"}), y);
  EXPECT_EQ(read("9 1.5 -2 300\n", {"", Decimal::detect, "2:"}), y);
  EXPECT_EQ(read("1 2 3\n4 5\n1.5\n-2\n300\n6 7\n", {"", Decimal::detect, "", "3:5"}), y);
  EXPECT_TRUE(
      refused(content, "has no row 6 for -in_rows: its rows are 1 to 5", {"", Decimal::detect, "2:6"}));
  for (const char* list : {"0:2", "3:2", "2,1", "a", "1,,2", "1:2:3"})
    EXPECT_TRUE(refused(content, "must count from 1 and ascend", {"", Decimal::detect, list})) << list;
}

TEST_F(Tables, AGridIsAVectorIfItsSizeOrAnOptionSaysSo) {
  EXPECT_EQ(read("1 2 3\n4 5 6\n", {}, 6), (Values{1, 2, 3, 4, 5, 6}));
  EXPECT_EQ(read("1 2 3\n4 5 6\n", {"", Decimal::detect, "", "", {}, Order::columns}),
            (Values{1, 4, 2, 5, 3, 6}));
  EXPECT_TRUE(refused("t y sigma\n1 2 3\n4 5 6\n", "pick a column", {}, 6));
}

TEST_F(Tables, OctavesTypesAreFollowed) {
  const auto variable = [](const std::string& type, const std::string& rest) {
    return "# Created by Octave\n# name: note\n# type: string\n# elements: 1\n# length: 3\n1 2\n\n\n# name: "
           "v\n# type: " +
           type + "\n" + rest + "\n\n";
  };
  const Dense expected = {{0, 0, 1}, {1, 0, 0}, {0, 1, 0}};
  for (const std::string& content :
       {variable("matrix", "# rows: 3\n# columns: 3\n 0 0 1\n 1 0 0\n 0 1 0\n"),
        variable("int32 matrix", "# ndims: 2\n 3 3\n 0\n 1\n 0\n 0\n 0\n 1\n 1\n 0\n 0\n"),
        variable("sparse matrix", "# nnz: 3\n# rows: 3\n# columns: 3\n2 1 1\n3 2 1\n1 3 1\n"),
        variable("permutation matrix", "# size: 3\n# orient: c\n2\n3\n1\n")}) {
    EXPECT_EQ(matrix(content), expected) << content;
  }
  EXPECT_EQ(matrix(variable("diagonal matrix", "# rows: 2\n# columns: 3\n4\n5\n")),
            (Dense{{4, 0, 0}, {0, 5, 0}}));
  EXPECT_EQ(read(variable("double_range", "# base, limit, increment\n1 2 0.5\n")), (Values{1, 1.5, 2}));
  EXPECT_EQ(read(variable("matrix", "# rows: 2\n# columns: 2\n 1 3\n 2 4\n"), {}, 4), (Values{1, 2, 3, 4}));
  EXPECT_TRUE(refused(variable("complex matrix", "# rows: 1\n# columns: 1\n(1,2)\n"), "is complex"));
  EXPECT_TRUE(refused(variable("matrix", "# rows: 3\n# columns: 1\n1\n2\n"), "fewer entries"));
}

}  // namespace
